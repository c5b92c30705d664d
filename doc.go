// Package perdure is the vocabulary that every other package shares: refs,
// statuses, commands, errors and limits, with the pure rules that govern them.
//
// Applications start from package client, and workers from package worker.
// Package service and package flow are the two ways to host code.
package perdure
