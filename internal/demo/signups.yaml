# A flow with no Go. Each step is a call to the external service accounts.
flow: signups
version: 1
options: {on_error: cancel}
steps:
  - step: open
    run: accounts.open
    input: {email: state.email}
    set: {account: result.id}
    retry: {attempts: 5, delay: 200ms}
    undo: {run: accounts.close, input: {id: state.account}}
  - if: large
    when: state.seats > 100
    then:
      - receive: approve
        timeout: 30d
        set: {approved_by: message.by}
  - step: welcome
    run: accounts.welcome
    input: {id: state.account}
