package main

import "time"

const callers = 64

// The sizes at scale 1.
const (
	commandCount    = 50_000
	flowCount       = 20_000
	remoteFlowCount = 5000
	callKeys        = 10_000
	callCount       = 50_000
	latencySamples  = 200
	longFlowSteps   = 10_000
	largeStore      = 1_000_000
	snapshotTime    = 60 * time.Second
	// A run without the snapshot is shorter, to save time. That can only favour it.
	baselineTime = 15 * time.Second
)

const (
	perCommand = "commands/s"
	perFlow    = "flows/s"
	millis     = "ms"
	seconds    = "s"
	perCall    = "calls/s"
	mebibytes  = "MiB"
)

// These are measured beside Restate too.
var (
	remoteOrders  = remoteFlows{workload: threeSteps, n: remoteFlowCount}
	shopOrders    = remoteFlows{workload: documented, n: remoteFlowCount}
	loneOrders    = remoteFlows{workload: threeSteps, n: latencySamples, gauge: loneLatency}
	loneApprovals = remoteFlows{workload: signalled, n: latencySamples / 2, gauge: loneLatency}
	transcripts   = remoteFlows{workload: transcript, n: 8, size: 200, gauge: elapsed}
	wideBatch     = remoteFlows{workload: fanOut, n: 1, size: 2000, gauge: elapsed}
)

var scenarios = []scenario{
	{name: "commands", unit: perCommand, peerName: "River", atLeast: 3, sides: commandSides(commandWork{n: commandCount})},
	{name: "commands-bulk", unit: perCommand, peerName: "River", atLeast: 3, sides: commandSides(commandWork{n: commandCount, bulk: true})},
	{name: "commands-floor", unit: perCommand, peerName: "bare SQL", atLeast: 0.2, sides: floorSides(newPlain)},
	{name: "commands-endpoint", unit: perCommand, peerName: "River", atLeast: 2, sides: commandSides(commandWork{n: commandCount, endpoint: true})},
	{name: "command-latency", unit: millis, peerName: "River", atMost: 1, sides: commandSides(commandWork{n: latencySamples, singly: true})},
	{name: "flows", unit: perFlow, peerName: "DBOS", atLeast: 4, sides: flowSides(flowWork{n: flowCount})},
	{name: "flow-latency", unit: millis, peerName: "DBOS", atMost: 1, sides: flowSides(flowWork{n: latencySamples, singly: true})},
	{name: "calls", unit: perCall, peerName: "hand-written transaction", atLeast: 2, sides: callSides},
	{name: "wake", unit: millis, peerName: "Perdure after 10 steps", atMost: 1.2, sides: wakeSides},
	{name: "old-snapshot", unit: perCommand, peerName: "Perdure without it", atLeast: 0.7, sides: snapshotSides},

	// In these the caller has a process of its own.
	{name: "remote-flows", unit: perFlow, peerName: "DBOS", atLeast: 5, sides: remoteOrders.sides},
	{name: "remote-flow-latency", unit: millis, peerName: "DBOS", atMost: 0.6, sides: loneOrders.sides},
	{name: "remote-signal-latency", unit: millis, peerName: "DBOS", atMost: 0.75, sides: loneApprovals.sides},
	{name: "remote-calls", unit: perCall, peerName: "hand-written transaction", sides: remoteCallSides},
	{name: "remote-command-wait", unit: millis, peerName: "River", atMost: 1, sides: remoteCommandSides},
	{name: "transcript", unit: seconds, peerName: "DBOS", atMost: 2, sides: transcripts.sides},
	{name: "transcript-wal", unit: mebibytes, peerName: "DBOS", atMost: 1.5, sides: remoteFlows{workload: transcript, n: 8, size: 200, gauge: walWritten}.sides},
	{name: "fan-out", unit: seconds, peerName: "DBOS", atMost: 0.5, sides: wideBatch.sides},

	// These have no ratio to reach.
	{name: "document-flows", unit: perFlow, peerName: "DBOS", sides: shopOrders.sides},
	{name: "remote-calls-http", unit: perCall, peerName: "Perdure's Go client", sides: httpCallSides},
	{name: "remote-flows-3-workers", unit: perFlow, peerName: "DBOS", sides: remoteFlows{workload: threeSteps, n: remoteFlowCount / 2, workers: 3}.sides},
	{name: "remote-flows-p99", unit: millis, peerName: "DBOS", sides: remoteFlows{workload: threeSteps, n: remoteFlowCount, gauge: tailAtHalfLoad}.sides},
	{name: "remote-flows-5-minutes", unit: perFlow, peerName: "DBOS", long: true, sides: remoteFlows{workload: threeSteps, n: remoteFlowCount, gauge: sustained}.sides},
	{name: "commands-loaded", unit: perCommand, peerName: "River", sides: commandSides(commandWork{n: callKeys, loaded: true})},
	{name: "commands-bulk-plain", unit: perCommand, peerName: "River without unique jobs", sides: commandSides(commandWork{n: commandCount, bulk: true, plainJobs: true})},
	{name: "calls-cold", unit: perCall, peerName: "hand-written transaction", sides: coldCallSides},
	{name: "commands-floor-own", unit: perCommand, peerName: "bare SQL on Perdure's tables", sides: floorSides(newBare)},
	{name: "commands-1ms", unit: perCommand, peerName: "River", sides: commandSides(commandWork{n: commandCount / 10, distant: true})},
	{name: "flows-1ms", unit: perFlow, peerName: "DBOS", sides: flowSides(flowWork{n: flowCount / 10, distant: true})},
	{name: "command-wal", unit: "bytes/command", peerName: "River", sides: commandSides(commandWork{n: commandCount / 25, wal: true})},
	{name: "step-wal", unit: "bytes/step", peerName: "DBOS", sides: flowSides(flowWork{n: flowCount / 25, wal: true})},
	{name: "idle-statements", unit: "statements/s", peerName: "River on its defaults", sides: idleStatementSides},
	{name: "long-waits", unit: "statements/s", peerName: tenth, sides: longWaitSides},
	{name: "import-memory", unit: mebibytes, peerName: tenth, sides: streamingSides("import")},
	{name: "export-memory", unit: mebibytes, peerName: tenth, sides: streamingSides("export")},
	{name: "bulk-memory", unit: mebibytes, peerName: tenth, sides: streamingSides("bulk")},

	// These give a worker more than it can carry.
	{name: "overload-cpu", unit: "s", peerName: "the steps alone, one by one", atMost: 1.5, long: true, sides: overloadCPUSides},
	{name: "overload-states", unit: mebibytes, peerName: tenth, long: true, sides: carrySides("large-states", 50)},
	{name: "overload-hung", unit: millis, peerName: "Perdure with none hung", long: true, sides: bystanderSides(20_000, false)},
	{name: "overload-max-steps", unit: "statements", peerName: "Perdure with 1,000 waiting", atMost: 1.5, long: true, sides: limitedSides},
	{name: "overload-scopes", unit: millis, peerName: "Perdure with no scopes", long: true, sides: bystanderSides(1000, true)},
	{name: "overload-join", unit: "flows", peerName: "an even share", atLeast: 0.6, long: true, sides: joinSides},
	{name: "overload-timers", unit: mebibytes, peerName: tenth, long: true, sides: carrySides("timers", 50_000)},

	// These come last, since the database goes on vacuuming their stores.
	{name: "idle-memory", unit: mebibytes, peerName: tenth, atMost: 1.2, sides: idleMemorySides},
	{name: "tenant-backlog", unit: millis, peerName: tenth, atMost: 2, sides: tenantBacklogSides},
	{name: "query", unit: millis, peerName: tenth, atMost: 2, sides: querySides},
}

const tenth = "Perdure at a tenth the size"
