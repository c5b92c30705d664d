# A trip is paid for and reserved, and then waits for approval. If it is refused, both are undone.
flow: trip
version: 1
steps:
  - scope: booking
    steps:
      - step: charge
        run: payments.charge
        input: {amount: state.nights * 120}
        set: {charge: result.id}
        retry: {attempts: 50, delay: 200ms, max_delay: 2s}
        undo: {run: payments.refund, input: {amount: state.nights * 120}}
      - step: reserve
        run: rooms.reserve
        retry: {attempts: 50, delay: 200ms, max_delay: 2s}
        undo: {run: rooms.release}
      - receive: approve
        timeout: 48h
        set: {approved: message.ok}
      - if: refused
        when: "!state.approved"
        then:
          - throw: refuse
            code: refused
            reason: the trip was not approved
      - step: confirm
        run: rooms.confirm
        retry: {attempts: 50, delay: 200ms, max_delay: 2s}
    catch:
      - set: {failure: error.code}
        steps:
          - compensate: undo-all
