-- oldest reader: 1

-- Tokens, revisions, and the order of commands and messages. One draw gives a
-- block of 256. It must not be cached: a later draw must give a higher number.
create sequence serials increment by 256 start with 256 cache 1;

-- Every other row of an instance is written only under the lock of its row here,
-- and deleted in the same commit. That does the work of foreign keys, without a
-- lookup for each row.
create table instances (
    id               uuid primary key,
    parent           uuid,
    owner            uuid,
    created_at       timestamptz not null,
    updated_at       timestamptz not null,
    -- Indexed in place of updated_at, so that most saves touch no index.
    updated_minute   timestamptz not null generated always as (date_bin('1 minute', updated_at, timestamptz '2000-01-01 00:00:00+00')) stored,
    revision         bigint not null,
    entries          bigint not null, -- the number of the latest history entry
    last_message     bigint not null,
    lock_token       bigint not null, -- 0: no lock
    lock_term        bigint not null, -- microseconds; 0 unless the lock is timed
    lock_expires_at  timestamptz,
    wake_at          timestamptz,
    next_timer       timestamptz,
    version          integer not null,
    takeovers        integer not null,
    lock_leased      boolean not null,
    cancel_requested boolean not null,
    site             text collate "C" not null,
    service          text collate "C" not null,
    key              text collate "C" not null,
    kind             text collate "C" not null,
    condition        text collate "C" not null, -- which also gives the status
    reason           text not null,
    error_code       text collate "C" not null,
    logged_code      text collate "C" not null, -- of its row in dead_letters; '' if it has none
    step             text collate "C" not null,
    waiting          text not null,
    machine          text collate "C" not null,
    notify           text not null,
    trace            text not null,
    properties       jsonb not null,
    state_format     text not null,
    state_encoding   text not null,
    state_text       text,
    state_binary     bytea,
    progress         bytea,
    participant_data bytea,
    result           bytea,
    constraint one_state check ((state_text is null) <> (state_binary is null))
) with (fillfactor = 70, autovacuum_vacuum_scale_factor = 0.05);

-- A list is a merge of ranges of one of these, so a page costs the same at any size.
create index instances_by_condition on instances (service, site, condition, created_at, id);
create index instances_by_machine on instances (machine, created_at, id) where machine <> '';
create index instances_by_error on instances (error_code, created_at, id) where error_code <> '';
create index instances_by_logged_error on instances (logged_code, created_at, id) where logged_code <> '';
create index instances_by_parent on instances (parent, created_at, id) where parent is not null;
create index instances_by_update on instances (updated_minute);
create index instances_due on instances (service, site, version, wake_at)
    where wake_at is not null and condition in ('active', 'idle', 'cancelling', 'draining');

-- The index of instances.properties. Unlike a GIN index it gives matches in
-- order, and costs nothing when an instance changes and its properties do not.
create table properties (
    instance_id uuid not null,
    hash        bigint not null, -- the first 8 bytes, big-endian, of the SHA-256 of name, NUL, value
    created_at  timestamptz not null, -- the instance's
    primary key (instance_id, hash)
);
create index properties_by_hash on properties (hash, created_at, instance_id);

create table commands (
    instance_id  uuid primary key, -- one command per instance
    id           uuid not null,
    worker       uuid,
    position     bigint not null,
    token        bigint not null, -- 0: not locked
    enqueued_at  timestamptz not null,
    due_at       timestamptz not null, -- when its lock expires or its backoff ends
    attempts     integer not null,
    site         text collate "C" not null,
    service      text collate "C" not null,
    type         text not null,
    reason       text not null,
    actor        text not null,
    machine      text not null,
    last_code    text not null,
    last_message text not null,
    trace        text not null,
    argument     bytea
) with (fillfactor = 70, autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000, autovacuum_vacuum_cost_delay = 0, vacuum_truncate = false);
create index commands_in_order on commands (service, site, position);

-- The error log.
create table dead_letters (
    instance_id     uuid primary key, -- one entry per instance
    command_id      uuid not null,
    last_attempt_at timestamptz not null,
    attempts        integer not null,
    command_type    text not null,
    reason          text not null,
    actor           text not null,
    code            text collate "C" not null,
    message         text not null,
    machine         text not null,
    argument        bytea
);
create index dead_letters_by_time on dead_letters (last_attempt_at, instance_id);
create index dead_letters_by_code on dead_letters (code, last_attempt_at, instance_id);

create table history (
    instance_id  uuid not null,
    number       bigint not null,
    at           timestamptz not null,
    requested_at timestamptz,
    command_id   uuid,
    command_type text not null,
    event        text not null,
    actor        text not null,
    step         text not null,
    detail       text not null,
    primary key (instance_id, number)
) with (autovacuum_vacuum_scale_factor = 0.05);

create table messages (
    instance_id uuid not null,
    seq         bigint not null,
    sent_at     timestamptz not null,
    name        text collate "C" not null,
    id          text not null,
    trace       text not null,
    payload     bytea,
    primary key (instance_id, seq)
) with (autovacuum_vacuum_scale_factor = 0.02);

-- Idempotency keys and message ids that have been seen.
create table receipts (
    instance_id uuid not null,
    expires_at  timestamptz,
    key         text collate "C" not null,
    result      bytea,
    primary key (instance_id, key)
) with (autovacuum_vacuum_scale_factor = 0.05);
create index receipts_by_expiry on receipts (expires_at) where expires_at is not null;

-- Messages that are committed and not yet published. They outlive their instance.
create table outbox (
    seq        bigint primary key,
    written_at timestamptz not null,
    taken_at   timestamptz not null,
    ref        text not null,
    subject    text not null,
    message_id text not null,
    lifecycle  text not null,
    trace      text not null,
    payload    bytea
) with (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 2000, vacuum_truncate = false);

-- Rows are never deleted and revision only grows, so its sum tells whether anything has changed.
create table services (
    service  text collate "C" not null,
    site     text collate "C" not null,
    revision bigint not null default 0,
    kind     text collate "C" not null default '',
    held     boolean not null default false,
    settings json not null default '{}',
    primary key (service, site)
);

-- Leases.
create table workers (
    id          uuid primary key,
    started_at  timestamptz not null,
    renewed_at  timestamptz not null,
    expires_at  timestamptz not null,
    description json not null
) with (fillfactor = 50);

create table documents (
    collection text collate "C" not null,
    name       text collate "C" not null,
    content    bytea, -- null only within the transaction that adds the row
    primary key (collection, name)
) with (fillfactor = 50);

-- Each transaction inserts a row. One that loses its connection during COMMIT
-- inserts the same id again, as aborted: whichever row is there tells the outcome for good.
create table commits (
    id      uuid primary key, -- a UUIDv7
    at      timestamptz not null default clock_timestamp(),
    aborted boolean not null default false
) with (autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);
