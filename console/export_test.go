package console

// Assemble gives the tests the table of routes.
var Assemble = assemble
