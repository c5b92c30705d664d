// The service rooms: workers push its steps to one signed endpoint. Usage: node rooms.js [PORT]
import { mkdirSync, writeFileSync } from "node:fs";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import createClient from "openapi-fetch";
import { Webhook } from "standardwebhooks";
import type { paths } from "./perdure.js"; // npm run generate writes it from the worker's /openapi.json

type Step = { type: string; operation: string; ref: string; idempotency_key: string; input: { nights: number } };
type Answer = [status: number, body: object];

const { PERDURE_URL = "http://127.0.0.1:7420", PERDURE_TOKEN, ROOMS_SECRET = "" } = process.env;
const perdure = createClient<paths>({ baseUrl: PERDURE_URL, headers: { Authorization: `Bearer ${PERDURE_TOKEN}` } });
const webhook = new Webhook(ROOMS_SECRET);

async function execute(step: Step): Promise<Answer> {
  if (step.type !== "step" || !["reserve", "release", "confirm"].includes(step.operation)) {
    return [422, { code: "unknown", message: `rooms takes no ${step.operation ?? step.type}` }];
  }
  // A step can arrive again, with the same key. A real service keeps the key in the transaction of the effect.
  writeFileSync(`bookings/${encodeURIComponent(step.ref)} ${step.operation} ${encodeURIComponent(step.idempotency_key)}`, "");
  if (step.operation === "reserve" && step.input.nights <= 2) {
    // A short stay needs nobody's approval. With an id, the message counts once however often it is sent.
    const { error } = await perdure.POST("/v1/instances/{id}/messages", {
      params: { path: { id: step.ref } },
      body: { name: "approve", payload: { ok: true }, id: step.idempotency_key },
    });
    if (error && error.code !== "duplicate") return [503, { message: error.detail }];
  }
  return [200, {}];
}

async function answer(request: IncomingMessage): Promise<Answer> {
  const body = await text(request);
  try {
    webhook.verify(body, request.headers as Record<string, string>);
  } catch {
    return [401, { message: "the signature does not match" }];
  }
  return execute(JSON.parse(body) as Step);
}

mkdirSync("bookings", { recursive: true });
const server = createServer(async (request, response) => {
  const [status, body] = await answer(request).catch((error: unknown): Answer => [503, { message: String(error) }]);
  response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
});
server.listen(Number(process.argv[2] ?? 9000), "127.0.0.1", () => {
  console.log(`ready http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
