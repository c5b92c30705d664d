package workload

// Trips is a flow document. The witness answers the flight at once and the hotel later by its token, and
// pulls the car. No step has a timeout, so an answer that is lost leaves its trip unfinished.
const Trips = `
flow: trips
version: 1
steps:
  - step: flight
    run: invoices.book
    set: {Flight: result.ticket}
    retry: &patiently {attempts: unlimited, delay: 20ms}
    undo: {run: invoices.promise}
  - step: hotel
    run: invoices.promise
    set: {Hotel: result.ticket}
    retry: *patiently
    undo: {run: rentals.book}
  - step: car
    run: rentals.book
    set: {Car: result.ticket}
    retry: *patiently
    undo: {run: invoices.book}
`

// Trip is the state of [Trips]. Each step keeps the ticket that its answer had.
type Trip struct{ Flight, Hotel, Car string }

// Rotate is a command of the user's own. Its argument is its reason.
const Rotate = "rotate"
