-- A store of format version 1. To record it again, before that version is released: go test ./tests/format -record
begin;
do $$ begin if to_regnamespace('"perdure_format1"') is null then create schema "perdure_format1"; end if; end $$;
create table "perdure_format1".migrations (version integer primary key, oldest_reader integer not null, applied_at timestamptz not null default now());
set local search_path = "perdure_format1";

-- 0001_initial.sql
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

insert into migrations (version, oldest_reader) values (1, 1);

commit;

insert into perdure_format1.commands (instance_id, id, worker, "position", token, enqueued_at, due_at, attempts, site, service, type, reason, actor, machine, last_code, last_message, trace, argument) values
('8e29f0e2-e71f-5418-af86-3c429042b37d','01a2995e-439d-77d4-be22-7a8daab7e6c2',null,'43008','0','2026-12-21 16:10:21.46922+00','2026-12-21 16:10:21.46922+00','0','default','held','terminate','','operator','','','','',null),
('ba8afb14-da02-53bf-a461-9020829a4ef3','01a2995e-413a-73ea-bb3c-dacff84ee8e9',null,'39680','0','2026-12-21 16:10:20.858004+00','2026-12-21 16:10:21.912312+00','1','default','billing','terminate','audit','operator','machine','error','not yet','',null),
('eb36113c-7a48-550a-b6a8-6573ec59d8a1','01a2995e-41f9-7256-ab09-711b9085aa06','70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','41728','41984','2026-12-21 16:10:21.04897+00','2026-12-21 16:10:21.162958+00','1','default','billing','terminate','audit','operator','machine','','','',null);

insert into perdure_format1.dead_letters (instance_id, command_id, last_attempt_at, attempts, command_type, reason, actor, code, message, machine, argument) values
('4942450e-2f31-58bb-8016-ab5af61744b9','01a2995e-4191-7e37-8421-1c9305c605b1','2026-12-21 16:10:21.022274+00','1','terminate','audit','operator','refused','not yet','machine',null);

insert into perdure_format1.documents (collection, name, content) values
('activity','recent',convert_to('[{"t":1797869415,"c":9,"s":94,"f":15}]','UTF8')),
('test','keys',convert_to('{"active/it b":"225974d9-12d9-5e01-ad8d-0bb7f33e5c5a","begun/it a":"5e8491ca-663f-5756-a888-a7f5c630f6d2","billing/locked command":"01a2995e-41f9-7256-ab09-711b9085aa06","billing/pending command":"01a2995e-413a-73ea-bb3c-dacff84ee8e9","cancelling/it c":"f57c682c-c20c-5c49-bf4d-a612ae5ca06a","cbor-gzip/it stamp":"recording: true","cbor-none/it stamp":"recording: true","draining/it b":"f99ce0f6-8b0b-56e7-90c4-9eab5923f2ef","error/it b":"8eb5e051-ce77-597c-90e7-c74d349fbbab","handling/it undo-a":"23e00cf2-bea4-58e3-a15c-955db6aa1730","items/it item1":"0f1f96fa-8fd8-5fa6-b70a-ac9ee0c526f1","json-gzip/it stamp":"recording: true","json-none/it stamp":"recording: true","passed/it b":"47ecc6b7-f8bc-5b60-8955-a21112518175","retrying/it a":"9149d48b-4da2-5fd3-a999-ed74d2f36fa0","stuck/it a":"be27bfe7-a16d-518d-964a-1361030e4cb9","undoing/it undo-a2":"7796023f-1c50-533e-aced-9754254966d8","unwinding/it b":"c29aa147-766b-51d9-a89c-a5a0092ad26c"}','UTF8')),
('tokens','b7bd55c11b781b0c',convert_to('{"name":"deploy","role":"operate","created_at":"2026-12-21T16:10:21.864983Z","created_by":"operator","hash":"31accb9404a967ebb9436c1a1919e6aa6e2248e6ac0aecb11f394146a0fe75ae"}','UTF8'));

insert into perdure_format1.history (instance_id, number, at, requested_at, command_id, command_type, event, actor, step, detail) values
('01a2995e-42b5-76f1-8d1b-aeb90ab08ed7','1','2026-12-21 16:10:21.238518+00',null,null,'','created','operator','',''),
('094a9a2c-3b5d-5fa2-a11e-f77530357249','1','2026-12-21 16:10:18.889871+00',null,null,'','created','operator','',''),
('094a9a2c-3b5d-5fa2-a11e-f77530357249','2','2026-12-21 16:10:18.896118+00',null,null,'','published','machine','publish','format.tour'),
('094a9a2c-3b5d-5fa2-a11e-f77530357249','3','2026-12-21 16:10:18.896118+00',null,null,'','started','machine','start','child/send'),
('094a9a2c-3b5d-5fa2-a11e-f77530357249','4','2026-12-21 16:10:18.896118+00',null,null,'','suspended','machine','send','at the breakpoint before send'),
('0ca9c0dc-275a-51a5-92cb-012e04e3fd65','1','2026-12-21 16:10:21.586699+00',null,null,'','created','machine','',''),
('1b372cad-d2a3-554f-b6ff-aae045c80e1f','1','2026-12-21 16:10:18.9735+00',null,null,'','created','tour/throw','',''),
('1b372cad-d2a3-554f-b6ff-aae045c80e1f','2','2026-12-21 16:10:18.985007+00',null,null,'','step','machine','a',''),
('1b372cad-d2a3-554f-b6ff-aae045c80e1f','3','2026-12-21 16:10:18.985007+00',null,null,'','received','machine','proceed','proceed'),
('1b372cad-d2a3-554f-b6ff-aae045c80e1f','4','2026-12-21 16:10:18.985007+00',null,null,'','completed','machine','','succeeded'),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','1','2026-12-21 16:10:18.99602+00',null,null,'','created','operator','',''),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','2','2026-12-21 16:10:19.000077+00',null,null,'','published','machine','publish','format.tour'),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','3','2026-12-21 16:10:19.000077+00',null,null,'','started','machine','start','child/rethrow'),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','4','2026-12-21 16:10:19.000077+00',null,null,'','sent','machine','send','proceed to child/rethrow'),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','5','2026-12-21 16:10:19.006922+00',null,null,'','step','machine','inside',''),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','6','2026-12-21 16:10:19.006922+00',null,null,'','step','machine','atomic',''),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','7','2026-12-21 16:10:19.006922+00',null,null,'','step_failed','machine','throw','thrown: it was thrown'),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','8','2026-12-21 16:10:19.006922+00',null,null,'','caught','machine','inner','thrown from throw'),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','9','2026-12-21 16:10:19.006922+00',null,null,'','suspended','machine','rethrow','at the breakpoint before rethrow'),
('242a2324-49d0-50da-b8e8-8a99776bdf28','1','2026-12-21 16:10:19.676691+00',null,null,'','created','operator','',''),
('242a2324-49d0-50da-b8e8-8a99776bdf28','2','2026-12-21 16:10:19.683832+00',null,null,'','step','machine','a',''),
('242a2324-49d0-50da-b8e8-8a99776bdf28','3','2026-12-21 16:10:19.691149+00',null,null,'','step_failed','machine','b','error: not yet'),
('242a2324-49d0-50da-b8e8-8a99776bdf28','4','2026-12-21 16:10:19.691149+00',null,null,'','suspended','machine','b','not yet'),
('27993e07-f85e-59a1-b4e6-f978df40bfe8','1','2026-12-21 16:10:21.553424+00',null,null,'','created','machine','',''),
('2b1fa56e-44c0-5f59-81a6-7d96e1444dbc','1','2026-12-21 16:10:18.681566+00',null,null,'','created','operator','',''),
('2b1fa56e-44c0-5f59-81a6-7d96e1444dbc','2','2026-12-21 16:10:18.713955+00',null,null,'','suspended','machine','assign','at the breakpoint before assign'),
('2ed0dc05-94a8-5ab6-af3c-b95e6d5b5d9d','1','2026-12-21 16:10:19.084176+00',null,null,'','created','operator','',''),
('2ed0dc05-94a8-5ab6-af3c-b95e6d5b5d9d','2','2026-12-21 16:10:19.087098+00',null,null,'','step','machine','a',''),
('2ed0dc05-94a8-5ab6-af3c-b95e6d5b5d9d','3','2026-12-21 16:10:19.224662+00','2026-12-21 16:10:19.095076+00','01a2995e-3a57-7dd4-9a35-1506d6f8c122','suspend','suspended','operator','',''),
('323d4323-4862-55c7-8bb9-8b5478850676','1','2026-12-21 16:10:20.832852+00',null,null,'','created','operator','',''),
('323d4323-4862-55c7-8bb9-8b5478850676','2','2026-12-21 16:10:20.840001+00',null,null,'','step','machine','a',''),
('323d4323-4862-55c7-8bb9-8b5478850676','3','2026-12-21 16:10:20.840001+00',null,null,'','step_failed','machine','throw','thrown: it was thrown'),
('323d4323-4862-55c7-8bb9-8b5478850676','4','2026-12-21 16:10:20.840001+00',null,null,'','completed','machine','throw','failed; it was thrown'),
('35663669-9295-58cd-91dc-025ec01becae','1','2026-12-21 16:10:18.854435+00',null,null,'','created','operator','',''),
('35663669-9295-58cd-91dc-025ec01becae','2','2026-12-21 16:10:18.861357+00',null,null,'','published','machine','publish','format.tour'),
('35663669-9295-58cd-91dc-025ec01becae','3','2026-12-21 16:10:18.861357+00',null,null,'','suspended','machine','start','at the breakpoint before start'),
('3e2c6bbf-156a-5815-86cf-478c2a6bee93','1','2026-12-21 16:10:18.824615+00',null,null,'','created','operator','',''),
('3e2c6bbf-156a-5815-86cf-478c2a6bee93','2','2026-12-21 16:10:18.831154+00',null,null,'','suspended','machine','publish','at the breakpoint before publish'),
('41fb1298-79d7-5212-a5e5-7c20f116cea8','1','2026-12-21 16:10:21.625444+00',null,null,'','created','operator','',''),
('433a29da-9a38-5fe2-bf77-41a5c3b4dd05','1','2026-12-21 16:10:19.767767+00',null,null,'','created','operator','',''),
('433a29da-9a38-5fe2-bf77-41a5c3b4dd05','2','2026-12-21 16:10:19.787987+00',null,null,'','step','machine','a',''),
('433a29da-9a38-5fe2-bf77-41a5c3b4dd05','3','2026-12-21 16:10:19.787987+00',null,null,'','step_failed','machine','proceed','bad_message: the message proceed cannot be read (the saved payload does not fit its Go type: cannot unmarshal string into Go value of type int); mend the code and resume, or resume to discard it'),
('433a29da-9a38-5fe2-bf77-41a5c3b4dd05','4','2026-12-21 16:10:19.787987+00',null,null,'','suspended','machine','proceed','the message proceed cannot be read (the saved payload does not fit its Go type: cannot unmarshal string into Go value of type int); mend the code and resume, or resume to discard it'),
('4942450e-2f31-58bb-8016-ab5af61744b9','1','2026-12-21 16:10:20.934426+00',null,null,'','created','operator','',''),
('4942450e-2f31-58bb-8016-ab5af61744b9','2','2026-12-21 16:10:21.022274+00','2026-12-21 16:10:20.945007+00','01a2995e-4191-7e37-8421-1c9305c605b1','terminate','dead-lettered','operator','','audit; terminate failed on attempt 1: refused: not yet'),
('4a932b97-c985-58d9-b54f-d623faf552d1','1','2026-12-21 16:10:19.994601+00',null,null,'','created','operator','',''),
('4a932b97-c985-58d9-b54f-d623faf552d1','2','2026-12-21 16:10:20.006999+00',null,null,'','step','machine','a',''),
('4a932b97-c985-58d9-b54f-d623faf552d1','3','2026-12-21 16:10:20.006999+00',null,null,'','received','machine','proceed','proceed'),
('4a932b97-c985-58d9-b54f-d623faf552d1','4','2026-12-21 16:10:20.01327+00',null,null,'','step','machine','a',''),
('4cbe5102-6d62-548e-9b59-0334ab96bef8','1','2026-12-21 16:10:19.065298+00',null,null,'','created','operator','',''),
('4cbe5102-6d62-548e-9b59-0334ab96bef8','2','2026-12-21 16:10:19.071065+00',null,null,'','step','machine','a',''),
('7050bfcd-1237-53e9-b99f-4070147377ee','1','2026-12-21 16:10:18.896118+00',null,null,'','created','tour/send','',''),
('7050bfcd-1237-53e9-b99f-4070147377ee','2','2026-12-21 16:10:18.919876+00',null,null,'','step','machine','a',''),
('71f1b17d-8a4a-5773-8efe-dcbee19055a2','1','2026-12-21 16:10:20.28505+00',null,null,'','created','operator','',''),
('71f1b17d-8a4a-5773-8efe-dcbee19055a2','2','2026-12-21 16:10:20.313887+00',null,null,'','step','machine','a',''),
('71f1b17d-8a4a-5773-8efe-dcbee19055a2','3','2026-12-21 16:10:20.381598+00','2026-12-21 16:10:20.335+00','01a2995e-3f2f-7237-8c5e-5856fe1349aa','cancel','cancelled','operator','',''),
('71f1b17d-8a4a-5773-8efe-dcbee19055a2','4','2026-12-21 16:10:20.389814+00',null,null,'','step','machine','b',''),
('728e862c-1498-5464-ae44-87763c69c7d1','1','2026-12-21 16:10:19.342828+00',null,null,'','created','operator','',''),
('728e862c-1498-5464-ae44-87763c69c7d1','2','2026-12-21 16:10:19.349354+00',null,null,'','step','machine','a',''),
('728e862c-1498-5464-ae44-87763c69c7d1','3','2026-12-21 16:10:19.349354+00',null,null,'','suspended','machine','suspend','look at me'),
('768bab2b-82d0-56e2-b2b0-13d7f755133a','1','2026-12-21 16:10:18.936622+00',null,null,'','created','tour/atomic','',''),
('768bab2b-82d0-56e2-b2b0-13d7f755133a','2','2026-12-21 16:10:18.970269+00',null,null,'','step','machine','a',''),
('768bab2b-82d0-56e2-b2b0-13d7f755133a','3','2026-12-21 16:10:18.970269+00',null,null,'','received','machine','proceed','proceed'),
('768bab2b-82d0-56e2-b2b0-13d7f755133a','4','2026-12-21 16:10:18.970269+00',null,null,'','completed','machine','','succeeded'),
('77e85d76-d6c8-56cf-8561-819cb6bc2942','1','2026-12-21 16:10:20.480381+00',null,null,'','created','operator','',''),
('77e85d76-d6c8-56cf-8561-819cb6bc2942','2','2026-12-21 16:10:20.491415+00',null,null,'','step','machine','a',''),
('77e85d76-d6c8-56cf-8561-819cb6bc2942','3','2026-12-21 16:10:20.592144+00','2026-12-21 16:10:20.505774+00','01a2995e-3fdb-7396-9a41-280d9e608dc0','cancel','cancelled','operator','',''),
('77e85d76-d6c8-56cf-8561-819cb6bc2942','4','2026-12-21 16:10:20.607522+00',null,null,'','compensated','machine','a',''),
('77e85d76-d6c8-56cf-8561-819cb6bc2942','5','2026-12-21 16:10:20.607522+00',null,null,'','completed','machine','','cancelled'),
('7eccdcf4-8724-5898-86af-66f4336e2a81','1','2026-12-21 16:10:19.361147+00',null,null,'','created','operator','',''),
('7eccdcf4-8724-5898-86af-66f4336e2a81','2','2026-12-21 16:10:19.363187+00',null,null,'','step','machine','a',''),
('7eccdcf4-8724-5898-86af-66f4336e2a81','3','2026-12-21 16:10:19.363187+00',null,null,'','suspended','machine','b','at the breakpoint before b'),
('7eccdcf4-8724-5898-86af-66f4336e2a81','4','2026-12-21 16:10:19.424454+00','2026-12-21 16:10:19.375735+00','01a2995e-3b6f-7dfc-9864-c18ef1c44623','resume','resumed','operator','',''),
('8e29f0e2-e71f-5418-af86-3c429042b37d','1','2026-12-21 16:10:21.225509+00',null,null,'','created','operator','',''),
('92007711-5d38-5d3b-9a5c-62026510350d','1','2026-12-21 16:10:20.073052+00',null,null,'','created','calls/it','',''),
('92007711-5d38-5d3b-9a5c-62026510350d','2','2026-12-21 16:10:20.094905+00',null,null,'','step','machine','a',''),
('98f41009-96e4-5ad7-a391-6aa871d8dd29','1','2026-12-21 16:10:20.162097+00',null,null,'','created','operator','',''),
('98f41009-96e4-5ad7-a391-6aa871d8dd29','2','2026-12-21 16:10:20.274586+00','2026-12-21 16:10:20.172922+00','01a2995e-3e8d-7158-a06f-7efc8e93e28e','cancel','cancelled','operator','',''),
('abd3302b-fddb-5b78-a93b-efd95410d2e1','1','2026-12-21 16:10:20.048623+00',null,null,'','created','operator','',''),
('b90c6396-5663-5854-9a9e-b31394ce0162','1','2026-12-21 16:10:19.814247+00',null,null,'','created','operator','',''),
('b90c6396-5663-5854-9a9e-b31394ce0162','2','2026-12-21 16:10:19.839672+00',null,null,'','step','machine','a',''),
('b90c6396-5663-5854-9a9e-b31394ce0162','3','2026-12-21 16:10:19.843651+00',null,null,'','step_failed','machine','b','error: not yet'),
('b90c6396-5663-5854-9a9e-b31394ce0162','4','2026-12-21 16:10:19.843651+00',null,null,'','suspended','machine','b','not yet'),
('b90c6396-5663-5854-9a9e-b31394ce0162','5','2026-12-21 16:10:19.958109+00','2026-12-21 16:10:19.851811+00','01a2995e-3d4b-7e8b-9cb8-34d70d021cc5','goto','moved','operator','','from b to a; to run again, with new idempotency keys: a'),
('ba8afb14-da02-53bf-a461-9020829a4ef3','1','2026-12-21 16:10:20.853773+00',null,null,'','created','operator','',''),
('bd17c385-cf21-5d44-8bfd-d4f3da332436','1','2026-12-21 16:10:18.964665+00',null,null,'','created','operator','',''),
('bd17c385-cf21-5d44-8bfd-d4f3da332436','2','2026-12-21 16:10:18.9735+00',null,null,'','published','machine','publish','format.tour'),
('bd17c385-cf21-5d44-8bfd-d4f3da332436','3','2026-12-21 16:10:18.9735+00',null,null,'','started','machine','start','child/throw'),
('bd17c385-cf21-5d44-8bfd-d4f3da332436','4','2026-12-21 16:10:18.9735+00',null,null,'','sent','machine','send','proceed to child/throw'),
('bd17c385-cf21-5d44-8bfd-d4f3da332436','5','2026-12-21 16:10:18.980397+00',null,null,'','step','machine','inside',''),
('bd17c385-cf21-5d44-8bfd-d4f3da332436','6','2026-12-21 16:10:18.980397+00',null,null,'','step','machine','atomic',''),
('bd17c385-cf21-5d44-8bfd-d4f3da332436','7','2026-12-21 16:10:18.980397+00',null,null,'','suspended','machine','throw','at the breakpoint before throw'),
('c1dd1499-a1c7-5aad-ad87-f4b6ef7029d1','1','2026-12-21 16:10:19.061645+00',null,null,'','created','operator','',''),
('c4825742-cb87-52fa-bebd-5f4534af7c4c','1','2026-12-21 16:10:19.72576+00',null,null,'','created','operator','',''),
('c4825742-cb87-52fa-bebd-5f4534af7c4c','2','2026-12-21 16:10:19.747026+00','2026-12-21 16:10:19.728935+00','01a2995e-3cd1-70f9-b68f-3aea46e0d845','suspend','suspended','operator','',''),
('cd9da999-4590-564f-858d-042623fd41ff','1','2026-12-21 16:10:18.932866+00',null,null,'','created','operator','',''),
('cd9da999-4590-564f-858d-042623fd41ff','2','2026-12-21 16:10:18.936622+00',null,null,'','published','machine','publish','format.tour'),
('cd9da999-4590-564f-858d-042623fd41ff','3','2026-12-21 16:10:18.936622+00',null,null,'','started','machine','start','child/atomic'),
('cd9da999-4590-564f-858d-042623fd41ff','4','2026-12-21 16:10:18.936622+00',null,null,'','sent','machine','send','proceed to child/atomic'),
('cd9da999-4590-564f-858d-042623fd41ff','5','2026-12-21 16:10:18.936622+00',null,null,'','suspended','machine','atomic','at the breakpoint before atomic'),
('d1f4ae13-b123-575a-815b-9e5fdf28ea45','1','2026-12-21 16:10:19.242052+00',null,null,'','created','operator','',''),
('d1f4ae13-b123-575a-815b-9e5fdf28ea45','2','2026-12-21 16:10:19.256256+00',null,null,'','step','machine','a',''),
('d1f4ae13-b123-575a-815b-9e5fdf28ea45','3','2026-12-21 16:10:19.3169+00','2026-12-21 16:10:19.263206+00','01a2995e-3aff-7668-a10e-203d2f646e49','suspend','suspended','operator','',''),
('d653a291-3ab6-578a-85ca-da0cd07488b0','1','2026-12-21 16:10:20.088607+00',null,null,'','created','operator','',''),
('d653a291-3ab6-578a-85ca-da0cd07488b0','2','2026-12-21 16:10:20.102982+00',null,null,'','step','machine','a',''),
('d653a291-3ab6-578a-85ca-da0cd07488b0','3','2026-12-21 16:10:20.105101+00',null,null,'','step','machine','b',''),
('d653a291-3ab6-578a-85ca-da0cd07488b0','4','2026-12-21 16:10:20.105101+00',null,null,'','step_failed','machine','throw','thrown: it was thrown'),
('d653a291-3ab6-578a-85ca-da0cd07488b0','5','2026-12-21 16:10:20.105101+00',null,null,'','caught','machine','scope','thrown from throw'),
('d653a291-3ab6-578a-85ca-da0cd07488b0','6','2026-12-21 16:10:20.108905+00',null,null,'','compensated','machine','b',''),
('d842af63-1c40-5cf4-ac49-de213d6db0ef','1','2026-12-21 16:10:21.592268+00',null,null,'','created','operator','',''),
('da19c919-aa7f-5e08-89a9-f22e94cb1553','1','2026-12-21 16:10:18.749132+00',null,null,'','created','operator','',''),
('da19c919-aa7f-5e08-89a9-f22e94cb1553','2','2026-12-21 16:10:18.775189+00',null,null,'','suspended','machine','correlate','at the breakpoint before correlate'),
('de1f4e22-e281-5557-b59e-c7cd615aeb9b','1','2026-12-21 16:10:20.133067+00',null,null,'','created','operator','',''),
('de1f4e22-e281-5557-b59e-c7cd615aeb9b','2','2026-12-21 16:10:20.141487+00',null,null,'','step_failed','machine','throw','thrown: it was thrown'),
('de1f4e22-e281-5557-b59e-c7cd615aeb9b','3','2026-12-21 16:10:20.141487+00',null,null,'','step','machine','a',''),
('df73ca5e-1851-5471-a438-ae1391acfd0e','1','2026-12-21 16:10:20.402815+00',null,null,'','created','operator','',''),
('df73ca5e-1851-5471-a438-ae1391acfd0e','2','2026-12-21 16:10:20.415515+00',null,null,'','step','machine','a',''),
('df73ca5e-1851-5471-a438-ae1391acfd0e','3','2026-12-21 16:10:20.441739+00',null,null,'','step','machine','a',''),
('df73ca5e-1851-5471-a438-ae1391acfd0e','4','2026-12-21 16:10:20.441739+00',null,null,'','step_failed','machine','throw','thrown: it was thrown'),
('e01d487f-cd1d-543b-90ee-693320bd2576','1','2026-12-21 16:10:19.664391+00',null,null,'','created','operator','',''),
('e01d487f-cd1d-543b-90ee-693320bd2576','2','2026-12-21 16:10:19.668885+00',null,null,'','retrying','machine','a','attempt 1: not yet'),
('e0a2eae4-9caf-5f86-b39c-97f0b2e3536a','1','2026-12-21 16:10:20.039585+00',null,null,'','created','operator','',''),
('e14caac5-106c-5289-9f21-87a9aa7ccd59','1','2026-12-21 16:10:20.027625+00',null,null,'','created','operator','',''),
('e14caac5-106c-5289-9f21-87a9aa7ccd59','2','2026-12-21 16:10:20.035406+00',null,null,'','step','machine','item',''),
('e187040d-65d8-54b8-b1f0-abfa370351ce','1','2026-12-21 16:10:19.02782+00',null,null,'','created','operator','',''),
('e187040d-65d8-54b8-b1f0-abfa370351ce','2','2026-12-21 16:10:19.033312+00',null,null,'','published','machine','publish','format.tour'),
('e187040d-65d8-54b8-b1f0-abfa370351ce','3','2026-12-21 16:10:19.033312+00',null,null,'','started','machine','start','child/terminate'),
('e187040d-65d8-54b8-b1f0-abfa370351ce','4','2026-12-21 16:10:19.033312+00',null,null,'','sent','machine','send','proceed to child/terminate'),
('e187040d-65d8-54b8-b1f0-abfa370351ce','5','2026-12-21 16:10:19.043352+00',null,null,'','step','machine','inside',''),
('e187040d-65d8-54b8-b1f0-abfa370351ce','6','2026-12-21 16:10:19.043352+00',null,null,'','step','machine','atomic',''),
('e187040d-65d8-54b8-b1f0-abfa370351ce','7','2026-12-21 16:10:19.043352+00',null,null,'','step_failed','machine','throw','thrown: it was thrown'),
('e187040d-65d8-54b8-b1f0-abfa370351ce','8','2026-12-21 16:10:19.043352+00',null,null,'','caught','machine','inner','thrown from throw'),
('e187040d-65d8-54b8-b1f0-abfa370351ce','9','2026-12-21 16:10:19.043352+00',null,null,'','step_failed','machine','throw','thrown: it was thrown'),
('e187040d-65d8-54b8-b1f0-abfa370351ce','10','2026-12-21 16:10:19.043352+00',null,null,'','caught','machine','outer','thrown from throw'),
('e187040d-65d8-54b8-b1f0-abfa370351ce','11','2026-12-21 16:10:19.051954+00',null,null,'','step','machine','caught',''),
('e187040d-65d8-54b8-b1f0-abfa370351ce','12','2026-12-21 16:10:19.051954+00',null,null,'','suspended','machine','terminate','at the breakpoint before terminate'),
('e2871073-0c56-5cee-9e98-e46b0c671fb5','1','2026-12-21 16:10:19.701547+00',null,null,'','created','operator','',''),
('e2871073-0c56-5cee-9e98-e46b0c671fb5','2','2026-12-21 16:10:19.709815+00',null,null,'','retrying','machine','a','attempt 1: not yet'),
('e2871073-0c56-5cee-9e98-e46b0c671fb5','3','2026-12-21 16:10:19.717239+00',null,null,'','step_failed','machine','a','error: not yet'),
('e2871073-0c56-5cee-9e98-e46b0c671fb5','4','2026-12-21 16:10:19.717239+00',null,null,'','suspended','machine','a','not yet'),
('e4c46578-cf2f-55d1-946c-ad960bca0514','1','2026-12-21 16:10:21.561447+00',null,null,'','created','machine','',''),
('ea0509dc-644d-549f-8948-090ad49c6314','1','2026-12-21 16:10:20.061511+00',null,null,'','created','operator','',''),
('ea0509dc-644d-549f-8948-090ad49c6314','2','2026-12-21 16:10:20.073052+00',null,null,'','started','machine','call','child/called'),
('eb36113c-7a48-550a-b6a8-6573ec59d8a1','1','2026-12-21 16:10:21.042827+00',null,null,'','created','operator','',''),
('ef81529e-9d9e-5138-86fb-a0fc31e6ed2c','1','2026-12-21 16:10:19.000077+00',null,null,'','created','tour/rethrow','',''),
('ef81529e-9d9e-5138-86fb-a0fc31e6ed2c','2','2026-12-21 16:10:19.009593+00',null,null,'','step','machine','a',''),
('ef81529e-9d9e-5138-86fb-a0fc31e6ed2c','3','2026-12-21 16:10:19.009593+00',null,null,'','received','machine','proceed','proceed'),
('ef81529e-9d9e-5138-86fb-a0fc31e6ed2c','4','2026-12-21 16:10:19.009593+00',null,null,'','completed','machine','','succeeded'),
('f086081b-ae42-5482-b092-cf0a5d6c3cdc','1','2026-12-21 16:10:20.617807+00',null,null,'','created','operator','',''),
('f086081b-ae42-5482-b092-cf0a5d6c3cdc','2','2026-12-21 16:10:20.689847+00',null,null,'','step','machine','a',''),
('f086081b-ae42-5482-b092-cf0a5d6c3cdc','3','2026-12-21 16:10:20.809147+00','2026-12-21 16:10:20.740375+00','01a2995e-40c4-795d-a05f-f9a1d6153ff6','terminate','terminated','operator','',''),
('f8cd84b0-af66-5f21-887e-7c26bc2ad943','1','2026-12-21 16:10:21.52658+00',null,null,'','created','machine','',''),
('fbede2bb-bb1f-5131-8a14-13017872d861','1','2026-12-21 16:10:19.033312+00',null,null,'','created','tour/terminate','',''),
('fbede2bb-bb1f-5131-8a14-13017872d861','2','2026-12-21 16:10:19.047422+00',null,null,'','step','machine','a',''),
('fbede2bb-bb1f-5131-8a14-13017872d861','3','2026-12-21 16:10:19.047422+00',null,null,'','received','machine','proceed','proceed'),
('fbede2bb-bb1f-5131-8a14-13017872d861','4','2026-12-21 16:10:19.047422+00',null,null,'','completed','machine','','succeeded'),
('fda7689b-ef4b-5a69-a099-aa2f94521c41','1','2026-12-21 16:10:20.448785+00',null,null,'','created','operator','',''),
('fda7689b-ef4b-5a69-a099-aa2f94521c41','2','2026-12-21 16:10:20.460093+00',null,null,'','step','machine','a',''),
('fda7689b-ef4b-5a69-a099-aa2f94521c41','3','2026-12-21 16:10:20.460093+00',null,null,'','completed','machine','','succeeded');

insert into perdure_format1.instances (id, parent, owner, created_at, updated_at, revision, entries, last_message, lock_token, lock_term, lock_expires_at, wake_at, next_timer, version, takeovers, lock_leased, cancel_requested, site, service, key, kind, condition, reason, error_code, logged_code, step, waiting, machine, notify, trace, properties, state_format, state_encoding, state_text, state_binary, progress, participant_data, result) values
('01a2995e-42b5-76f1-8d1b-aeb90ab08ed7',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:21.238518+00','2026-12-21 16:10:21.470718+00','43264','1','0','42752','0',null,'2026-12-21 16:10:21.238518+00',null,'1','0','t','f','system','bulk','01a2995e-42b5-76f1-8d1b-aeb90ab08ed7','flow','active','','','','','','machine','','','{"verb": "terminate", "actor": "operator"}','json','none','{"action":{"verb":"terminate"},"filter":{"service":"held","created_before":"2026-12-21T16:10:21.235131Z"},"actor":"operator","began":"2026-12-21T16:10:21.235131Z","total":1,"summary":{"verb":"terminate","dry_run":false,"selected":1,"accepted":1,"refused":0,"done":0,"failed":0,"dropped":0,"timed_out":0,"causes":[]}}',null,convert_to('{"course":{"ended":true},"open":[{"id":"01a2995e-439d-77d4-be22-7a8daab7e6c2","ref":"held/queued","type":"terminate"}],"due":"2026-12-21T16:10:21.430555741Z","moved":"2026-12-21T16:10:21.430555741Z"}','UTF8'),null,null),
('094a9a2c-3b5d-5fa2-a11e-f77530357249',null,null,'2026-12-21 16:10:18.889871+00','2026-12-21 16:10:18.896118+00','3843','4','0','0','0',null,'2026-12-21 16:10:18.889871+00',null,'1','0','f','f','default','tour','send','flow','breakpoint','at the breakpoint before send','','','send','','machine','','','{"stop": "send"}','json','none','{"Did":["assign"],"Round":4}',null,convert_to('{"format":1,"at":{"step":"send","kind":"send","passed":true},"halt":{"cause":"breakpoint","step":"send","suspended":true},"marks":{"assign":"finished","correlate":"finished","publish":"finished","start":"finished"}}','UTF8'),null,null),
('0ca9c0dc-275a-51a5-92cb-012e04e3fd65',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:21.586699+00','2026-12-21 16:10:21.586699+00','45312','1','0','45313','0',null,null,null,'0','0','t','f','default','cbor-gzip','it','service','idle','','','','','','machine','','','{}','cbor','gzip',null,'\x1f8b08000000000000ff004d00b2ffbf614e1b400000000000000165526174696ffb3fb999999999999a64546578747469742773203c5a6fc3ab3e205c200020f09d849e6454616773bf61619fff61629ff5f4ffff644e6f6e65f6ff0300315d66584d000000',null,convert_to('{"stamp":{"data":"recording: true"}}','UTF8'),null),
('1b372cad-d2a3-554f-b6ff-aae045c80e1f','bd17c385-cf21-5d44-8bfd-d4f3da332436',null,'2026-12-21 16:10:18.9735+00','2026-12-21 16:10:18.985007+00','7169','4','6402','0','0',null,null,null,'1','0','f','f','default','child','throw','flow','succeeded','','','','','','machine','','','{}','json','none','{"Did":["a","took-1"],"Round":0}',null,convert_to('{"format":1,"marks":{"a":"finished","proceed":"finished"}}','UTF8'),null,convert_to('{"Did":["a","took-1"],"Round":0}','UTF8')),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf',null,null,'2026-12-21 16:10:18.99602+00','2026-12-21 16:10:19.006922+00','8449','9','0','0','0',null,'2026-12-21 16:10:18.99602+00',null,'1','0','f','f','default','tour','rethrow','flow','breakpoint','at the breakpoint before rethrow','','','rethrow','','machine','','','{"stop": "rethrow"}','json','none','{"Did":["assign","atomic"],"Round":7}',null,convert_to('{"format":1,"at":{"step":"outer","kind":"scope","phase":"open","in":{"step":"inner","kind":"scope","phase":"handling","failure":{"step":"throw","code":"thrown","message":"it was thrown"},"in":{"step":"rethrow","kind":"rethrow","passed":true}}},"halt":{"cause":"breakpoint","step":"rethrow","suspended":true},"marks":{"assign":"finished","atomic":"finished","correlate":"finished","inside":"finished","publish":"finished","send":"finished","start":"finished","throw":"failed"}}','UTF8'),null,null),
('242a2324-49d0-50da-b8e8-8a99776bdf28',null,null,'2026-12-21 16:10:19.676691+00','2026-12-21 16:10:19.691149+00','18433','4','0','0','0',null,'2026-12-21 16:10:19.676691+00',null,'1','0','f','f','default','error','it','flow','error','not yet','error','','b','','machine','','','{}','json','none','{"Did":["a"],"Round":1}',null,convert_to('{"format":1,"at":{"step":"while","kind":"while","phase":"open","in":{"step":"b","kind":"step"}},"halt":{"cause":"error","step":"b","path":"/0","failure":{"step":"b","code":"error","message":"not yet"},"suspended":true},"undo":[{"step":"a","path":"/0","kept":1}],"marks":{"a":"finished","b":"failed","count":"finished"}}','UTF8'),null,null),
('27993e07-f85e-59a1-b4e6-f978df40bfe8',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:21.553424+00','2026-12-21 16:10:21.553424+00','44288','1','0','44289','0',null,null,null,'0','0','t','f','default','json-gzip','it','service','idle','','','','','','machine','','','{}','json','gzip',null,'\x1f8b08000000000000ff00760089ff7b224e223a343631313638363031383432373338373930352c22526174696f223a302e312c2254657874223a2269742773203c5a6fc3ab3e205c5c205c753030303020f09d849e222c2254616773223a7b2261223a5b5d2c2262223a5b747275652c66616c73655d7d2c224e6f6e65223a6e756c6c7d0300a4e2414776000000',null,convert_to('{"stamp":{"data":"recording: true"}}','UTF8'),null),
('2b1fa56e-44c0-5f59-81a6-7d96e1444dbc',null,null,'2026-12-21 16:10:18.681566+00','2026-12-21 16:10:18.713955+00','513','2','0','0','0',null,'2026-12-21 16:10:18.681566+00',null,'1','0','f','f','default','tour','assign','flow','breakpoint','at the breakpoint before assign','','','assign','','machine','','','{}','json','none','{"Did":null,"Round":0}',null,convert_to('{"format":1,"at":{"step":"assign","kind":"assign","passed":true},"halt":{"cause":"breakpoint","step":"assign","suspended":true}}','UTF8'),null,null),
('2ed0dc05-94a8-5ab6-af3c-b95e6d5b5d9d',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:19.084176+00','2026-12-21 16:10:19.224662+00','12800','3','0','11777','0',null,'2026-12-21 16:10:19.084176+00',null,'1','0','t','f','default','draining','it','flow','draining','','','','b','','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"b","kind":"step"},"marks":{"a":"finished"}}','UTF8'),null,null),
('323d4323-4862-55c7-8bb9-8b5478850676',null,null,'2026-12-21 16:10:20.832852+00','2026-12-21 16:10:20.840001+00','39169','4','0','0','0',null,null,null,'1','0','f','f','default','failed','it','flow','failed','it was thrown','thrown','','throw','','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"throw","kind":"throw"},"marks":{"a":"finished","throw":"failed"}}','UTF8'),null,null),
('35663669-9295-58cd-91dc-025ec01becae',null,null,'2026-12-21 16:10:18.854435+00','2026-12-21 16:10:18.861357+00','2818','3','0','0','0',null,'2026-12-21 16:10:18.854435+00',null,'1','0','f','f','default','tour','start','flow','breakpoint','at the breakpoint before start','','','start','','machine','','','{"stop": "start"}','json','none','{"Did":["assign"],"Round":3}',null,convert_to('{"format":1,"at":{"step":"start","kind":"start","passed":true},"halt":{"cause":"breakpoint","step":"start","suspended":true},"marks":{"assign":"finished","correlate":"finished","publish":"finished"}}','UTF8'),null,null),
('3e2c6bbf-156a-5815-86cf-478c2a6bee93',null,null,'2026-12-21 16:10:18.824615+00','2026-12-21 16:10:18.831154+00','2049','2','0','0','0',null,'2026-12-21 16:10:18.824615+00',null,'1','0','f','f','default','tour','publish','flow','breakpoint','at the breakpoint before publish','','','publish','','machine','','','{"stop": "publish"}','json','none','{"Did":["assign"],"Round":2}',null,convert_to('{"format":1,"at":{"step":"publish","kind":"publish","passed":true},"halt":{"cause":"breakpoint","step":"publish","suspended":true},"marks":{"assign":"finished","correlate":"finished"}}','UTF8'),null,null),
('41fb1298-79d7-5212-a5e5-7c20f116cea8',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:21.625444+00','2026-12-21 16:10:21.837802+00','46849','1','46081','46336','0',null,'2026-12-21 16:10:21+00','2026-12-21 16:10:21+00','1','0','t','f','system','schedules','daily','flow','idle','','','','','its next run','machine','','','{}','json','none','{"plan":{"cron":"@every 24h","zone":"UTC","flow":{"site":"default","service":"scheduled"},"input":{},"overlap":"skip","missed":"once"},"next":"2026-12-21T16:10:21Z","runs":0,"skipped":0}',null,null,null,null),
('433a29da-9a38-5fe2-bf77-41a5c3b4dd05',null,null,'2026-12-21 16:10:19.767767+00','2026-12-21 16:10:19.787987+00','22273','4','21760','0','0',null,'2026-12-21 16:10:19.767767+00',null,'1','0','f','f','default','rejected','it','flow','error','the message proceed cannot be read (the saved payload does not fit its Go type: cannot unmarshal string into Go value of type int); mend the code and resume, or resume to discard it','bad_message','','proceed','','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"proceed","kind":"receive","phase":"waiting","awaits":["proceed"],"rejected":21760},"halt":{"cause":"error","step":"proceed","failure":{"step":"proceed","code":"bad_message","message":"the message proceed cannot be read (the saved payload does not fit its Go type: cannot unmarshal string into Go value of type int); mend the code and resume, or resume to discard it"},"suspended":true},"undo":[{"step":"a"}],"marks":{"a":"finished","proceed":"failed"}}','UTF8'),null,null),
('4942450e-2f31-58bb-8016-ab5af61744b9',null,null,'2026-12-21 16:10:20.934426+00','2026-12-21 16:10:20.934426+00','40448','2','0','0','0',null,null,null,'0','0','f','f','default','billing','refused','external','active','','','refused','','','machine','','','{"region": "eu"}','json','none','null',null,null,null,null),
('4a932b97-c985-58d9-b54f-d623faf552d1',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:19.994601+00','2026-12-21 16:10:20.01327+00','26113','4','25344','25089','0',null,null,null,'1','0','t','f','default','nested','it','flow','idle','','','','proceed','the message proceed','machine','','','{}','json','none','{"Did":["a","took-1","a"],"Round":2}',null,convert_to('{"format":1,"at":{"step":"if","kind":"if","phase":"open","in":{"step":"switch","kind":"switch","phase":"open","in":{"step":"while","kind":"while","phase":"open","round":1,"in":{"step":"proceed","kind":"receive","phase":"waiting","awaits":["proceed"]}}}},"undo":[{"step":"a","path":"/0","kept":1},{"step":"a","path":"/1","kept":2}],"marks":{"a":"finished","count":"finished","proceed":"finished"}}','UTF8'),null,null),
('4cbe5102-6d62-548e-9b59-0334ab96bef8',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:19.065298+00','2026-12-21 16:10:19.071065+00','11520','2','0','11265','0',null,'2026-12-21 16:10:19.065298+00',null,'1','0','t','f','default','active','it','flow','active','','','','b','','machine','','','{}','cbor','gzip',null,'\x1f8b08000000000000ff001100eeffbf634469649f6161ff65526f756e6400ff03006dfa539511000000',convert_to('{"format":1,"at":{"step":"b","kind":"step"},"marks":{"a":"finished"}}','UTF8'),null,null),
('7050bfcd-1237-53e9-b99f-4070147377ee','094a9a2c-3b5d-5fa2-a11e-f77530357249','70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:18.896118+00','2026-12-21 16:10:18.919876+00','4609','2','0','4352','0',null,null,null,'1','0','t','f','default','child','send','flow','idle','','','','proceed','the message proceed','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"proceed","kind":"receive","phase":"waiting","awaits":["proceed"]},"marks":{"a":"finished"}}','UTF8'),null,null),
('71f1b17d-8a4a-5773-8efe-dcbee19055a2',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.28505+00','2026-12-21 16:10:20.389814+00','33792','4','0','32257','0',null,'2026-12-21 16:10:20.381598+00',null,'1','0','t','t','default','cancelling','it','flow','cancelling','','','','c','','machine','','','{}','json','none','{"Did":["a","b"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"scope","kind":"scope","phase":"cancelling","in":{"step":"c","kind":"step"}},"cancelling":true,"undo":[{"step":"a"}],"marks":{"a":"finished","b":"finished"}}','UTF8'),null,null),
('728e862c-1498-5464-ae44-87763c69c7d1',null,null,'2026-12-21 16:10:19.342828+00','2026-12-21 16:10:19.349354+00','15105','3','0','0','0',null,'2026-12-21 16:10:19.342828+00',null,'1','0','f','f','default','suspends','it','flow','user','look at me','','','suspend','','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"suspend","kind":"suspend","phase":"finished"},"halt":{"cause":"suspend","step":"suspend","reason":"look at me","suspended":true},"marks":{"a":"finished"}}','UTF8'),null,null),
('768bab2b-82d0-56e2-b2b0-13d7f755133a','cd9da999-4590-564f-858d-042623fd41ff',null,'2026-12-21 16:10:18.936622+00','2026-12-21 16:10:18.970269+00','6145','4','5122','0','0',null,null,null,'1','0','f','f','default','child','atomic','flow','succeeded','','','','','','machine','','','{}','json','none','{"Did":["a","took-1"],"Round":0}',null,convert_to('{"format":1,"marks":{"a":"finished","proceed":"finished"}}','UTF8'),null,convert_to('{"Did":["a","took-1"],"Round":0}','UTF8')),
('77e85d76-d6c8-56cf-8561-819cb6bc2942',null,null,'2026-12-21 16:10:20.480381+00','2026-12-21 16:10:20.607522+00','37121','5','0','0','0',null,null,null,'1','0','f','t','default','cancelled','it','flow','cancelled','','','','','','machine','','','{}','json','none','{"Did":["a","undo-a"],"Round":0}',null,convert_to('{"format":1,"cancelling":true,"marks":{"a":"compensated"}}','UTF8'),null,null),
('7eccdcf4-8724-5898-86af-66f4336e2a81',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:19.361147+00','2026-12-21 16:10:19.424454+00','16641','4','0','16896','0',null,'2026-12-21 16:10:19.361147+00',null,'1','0','t','f','default','passed','it','flow','active','','','','b','','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"b","kind":"step","passed":true},"halt":{"cause":"breakpoint","step":"b","suspended":true},"marks":{"a":"finished"}}','UTF8'),null,null),
('8e29f0e2-e71f-5418-af86-3c429042b37d',null,null,'2026-12-21 16:10:21.225509+00','2026-12-21 16:10:21.225509+00','42240','1','0','0','0',null,null,null,'0','0','f','f','default','held','queued','external','active','','','','','','','','','{}','json','none','null',null,null,null,null),
('92007711-5d38-5d3b-9a5c-62026510350d','ea0509dc-644d-549f-8948-090ad49c6314','70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.073052+00','2026-12-21 16:10:20.094905+00','29185','2','0','28672','0',null,null,null,'1','0','t','f','default','child','called','flow','idle','','','','proceed','the message proceed','machine','end-c0e1ea64-e430-59ca-8588-0d5039c9fcd8','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"proceed","kind":"receive","phase":"waiting","awaits":["proceed"]},"marks":{"a":"finished"}}','UTF8'),null,null),
('98f41009-96e4-5ad7-a391-6aa871d8dd29',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.162097+00','2026-12-21 16:10:20.274586+00','32000','2','0','30977','0',null,'2026-12-21 16:10:20.162097+00',null,'1','0','t','t','default','begun','it','flow','cancelling','','','','a','','machine','','','{}','json','none','{"Did":null,"Round":0}',null,convert_to('{"format":1,"at":{"step":"a","kind":"step","begun":true}}','UTF8'),null,null),
('abd3302b-fddb-5b78-a93b-efd95410d2e1',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.048623+00','2026-12-21 16:10:20.053936+00','27905','1','0','27649','0',null,'2026-12-21 16:10:21.048823+00','2026-12-21 16:10:21.048823+00','1','0','t','f','default','deadline','it','flow','idle','','','','never','the message never','machine','','','{}','json','none','{"Did":null,"Round":0}',null,convert_to('{"format":1,"at":{"step":"scope","kind":"scope","phase":"open","until":"2026-12-21T16:10:21.048822282Z","in":{"step":"never","kind":"receive","phase":"waiting","awaits":["never"]}}}','UTF8'),null,null),
('b90c6396-5663-5854-9a9e-b31394ce0162',null,null,'2026-12-21 16:10:19.814247+00','2026-12-21 16:10:19.958109+00','24832','5','0','0','0',null,'2026-12-21 16:10:19.814247+00',null,'1','0','f','f','default','moved','it','flow','error','repaired (from b to a; to run again, with new idempotency keys: a), after: not yet','error','','a','','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"a","kind":"step"},"halt":{"cause":"error","step":"","suspended":true},"undo":[{"step":"a","ran_as":"a"}],"keys":{"a":"a@1"},"epoch":1}','UTF8'),null,null),
('ba8afb14-da02-53bf-a461-9020829a4ef3',null,null,'2026-12-21 16:10:20.853773+00','2026-12-21 16:10:20.853773+00','39424','1','0','0','0',null,null,null,'0','0','f','f','default','billing','pending','external','active','','','','','','','','','{"region": "eu"}','json','none','null',null,null,null,null),
('bd17c385-cf21-5d44-8bfd-d4f3da332436',null,null,'2026-12-21 16:10:18.964665+00','2026-12-21 16:10:18.980397+00','6913','7','0','0','0',null,'2026-12-21 16:10:18.964665+00',null,'1','0','f','f','default','tour','throw','flow','breakpoint','at the breakpoint before throw','','','throw','','machine','','','{"stop": "throw"}','json','none','{"Did":["assign","atomic"],"Round":6}',null,convert_to('{"format":1,"at":{"step":"outer","kind":"scope","phase":"open","in":{"step":"inner","kind":"scope","phase":"open","in":{"step":"throw","kind":"throw","passed":true}}},"halt":{"cause":"breakpoint","step":"throw","suspended":true},"marks":{"assign":"finished","atomic":"finished","correlate":"finished","inside":"finished","publish":"finished","send":"finished","start":"finished"}}','UTF8'),null,null),
('c1dd1499-a1c7-5aad-ad87-f4b6ef7029d1',null,null,'2026-12-21 16:10:19.061645+00','2026-12-21 16:10:19.061645+00','11008','1','0','0','0',null,'2026-12-21 16:10:21.055411+00','2026-12-21 16:10:21.055411+00','0','0','f','f','default','delayed','it','flow','idle','','','','','','','','','{}','json','none','{"Did":null,"Round":0}',null,null,null,null),
('c4825742-cb87-52fa-bebd-5f4534af7c4c',null,null,'2026-12-21 16:10:19.72576+00','2026-12-21 16:10:19.761557+00','21248','2','0','0','0',null,'2026-12-21 16:10:19.72576+00',null,'1','0','f','f','default','unthrown','it','flow','user','','','','a','','machine','','','{}','json','none','{"Did":null,"Round":0}',null,convert_to('{"format":1,"at":{"step":"scope","kind":"scope","phase":"open","in":{"step":"a","kind":"step","phase":"failed","attempts":1,"failure":{"step":"a","code":"error","message":"declined","typed":{"format.declinedError":{"N":5}}}}}}','UTF8'),null,null),
('cd9da999-4590-564f-858d-042623fd41ff',null,null,'2026-12-21 16:10:18.932866+00','2026-12-21 16:10:18.936622+00','5124','5','0','0','0',null,'2026-12-21 16:10:18.932866+00',null,'1','0','f','f','default','tour','atomic','flow','breakpoint','at the breakpoint before atomic','','','atomic','','machine','','','{"stop": "atomic"}','json','none','{"Did":["assign"],"Round":5}',null,convert_to('{"format":1,"at":{"step":"atomic","kind":"atomic","passed":true},"halt":{"cause":"breakpoint","step":"atomic","suspended":true},"marks":{"assign":"finished","correlate":"finished","publish":"finished","send":"finished","start":"finished"}}','UTF8'),null,null),
('d1f4ae13-b123-575a-815b-9e5fdf28ea45',null,null,'2026-12-21 16:10:19.242052+00','2026-12-21 16:10:19.3169+00','14336','3','14592','0','0',null,'2026-12-21 16:10:19.33469+00',null,'1','0','f','f','default','suspended','it','flow','user','','','','proceed','the message proceed','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"proceed","kind":"receive","phase":"waiting","awaits":["proceed"]},"undo":[{"step":"a"}],"marks":{"a":"finished"}}','UTF8'),null,null),
('d653a291-3ab6-578a-85ca-da0cd07488b0',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.088607+00','2026-12-21 16:10:20.108905+00','30208','6','0','28929','0',null,'2026-12-21 16:10:20.088607+00',null,'1','0','t','f','default','handling','it','flow','active','','','','a','','machine','','','{}','json','none','{"Did":["a","b","undo-b"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"scope","kind":"scope","phase":"handling","failure":{"step":"throw","code":"thrown","message":"it was thrown"},"in":{"step":"compensate","kind":"compensate","phase":"open","round":1,"undoing":{"at":{"step":"a","kind":"step","undo":true}}}},"marks":{"a":"finished","b":"compensated","throw":"failed"}}','UTF8'),null,null),
('d842af63-1c40-5cf4-ac49-de213d6db0ef',null,'7b0f06ce-83f5-4a91-a5ea-6a432dc31d28','2026-12-21 16:10:21.592268+00','2026-12-21 16:10:21.592268+00','45568','1','0','45824','0',null,'2026-12-21 16:10:21.592268+00',null,'0','0','f','f','site','plain','locked','','active','','','','','','operator','','','{}','json','none','{"n":1}',null,null,null,null),
('da19c919-aa7f-5e08-89a9-f22e94cb1553',null,null,'2026-12-21 16:10:18.749132+00','2026-12-21 16:10:18.775189+00','1281','2','0','0','0',null,'2026-12-21 16:10:18.749132+00',null,'1','0','f','f','default','tour','correlate','flow','breakpoint','at the breakpoint before correlate','','','correlate','','machine','','','{}','json','none','{"Did":["assign"],"Round":1}',null,convert_to('{"format":1,"at":{"step":"correlate","kind":"correlate","passed":true},"halt":{"cause":"breakpoint","step":"correlate","suspended":true},"marks":{"assign":"finished"}}','UTF8'),null,null),
('de1f4e22-e281-5557-b59e-c7cd615aeb9b',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.133067+00','2026-12-21 16:10:20.141487+00','30720','3','0','30465','0',null,'2026-12-21 16:10:20.133067+00',null,'1','0','t','f','default','unwinding','it','flow','active','','','','b','','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"outer","kind":"scope","phase":"unwinding","failure":{"step":"throw","code":"thrown","message":"it was thrown"},"in":{"step":"parallel","kind":"parallel","phase":"open","branches":[{"at":{"step":"inner","kind":"scope","phase":"cancelling","in":{"step":"b","kind":"step"}}}]}},"marks":{"a":"finished","throw":"failed"}}','UTF8'),null,null),
('df73ca5e-1851-5471-a438-ae1391acfd0e',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.402815+00','2026-12-21 16:10:20.441739+00','34817','4','0','34049','0',null,'2026-12-21 16:10:20.402815+00',null,'1','0','t','t','default','undoing','it','flow','cancelling','','','','a','','machine','','','{}','json','none','{"Did":["a","a"],"Round":2}',null,convert_to('{"format":1,"cancelling":true,"cause":{"step":"throw","code":"thrown","message":"it was thrown"},"undo":[{"step":"a","path":"/0","kept":1}],"undoing":{"path":"/1","kept":2,"at":{"step":"a","kind":"step","undo":true}},"marks":{"a":"finished","count":"finished","throw":"failed","while":"finished"}}','UTF8'),null,null),
('e01d487f-cd1d-543b-90ee-693320bd2576',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:19.664391+00','2026-12-21 16:10:19.668885+00','17409','2','0','17153','0',null,'2026-12-21 16:10:21.043917+00','2026-12-21 16:10:21.043917+00','1','0','t','f','default','retrying','it','flow','idle','','','','a','attempt 2 at a, after the error: not yet','machine','','','{}','json','none','{"Did":null,"Round":0}',null,convert_to('{"format":1,"at":{"step":"a","kind":"step","phase":"retrying","attempts":1,"until":"2026-12-21T16:10:21.043916799Z","failure":{"step":"a","code":"error","message":"not yet"}}}','UTF8'),null,null),
('e0a2eae4-9caf-5f86-b39c-97f0b2e3536a',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.039585+00','2026-12-21 16:10:20.043618+00','27393','1','0','27137','0',null,'2026-12-21 16:10:21.039756+00','2026-12-21 16:10:21.039756+00','1','0','t','f','default','branches','it','flow','idle','','','','delay','the timer delay; the message never','machine','','','{}','json','none','{"Did":null,"Round":0}',null,convert_to('{"format":1,"at":{"step":"parallel","kind":"parallel","phase":"open","branches":[{"at":{"step":"delay","kind":"delay","phase":"waiting","until":"2026-12-21T16:10:21.039755719Z"}},{"at":{"step":"listen","kind":"listen","phase":"waiting","until":"2026-12-21T16:10:21.039755719Z","awaits":["never"]}}]}}','UTF8'),null,null),
('e14caac5-106c-5289-9f21-87a9aa7ccd59',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.027625+00','2026-12-21 16:10:20.035406+00','26880','2','0','26369','0',null,'2026-12-21 16:10:20.027625+00',null,'1','0','t','f','default','items','it','flow','active','','','','item','','machine','','','{}','json','none','{"Did":["item0"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"for-each","kind":"for-each","phase":"open","round":2,"items":[{"Did":null,"Round":2}],"branches":[{"index":1,"vars":{"Did":null,"Round":1},"at":{"step":"item","kind":"step","begun":true}}]},"undo":[{"step":"item","path":"/0","vars":{"Did":["item0"],"Round":0}}],"marks":{"item":"finished"}}','UTF8'),null,null),
('e187040d-65d8-54b8-b1f0-abfa370351ce',null,null,'2026-12-21 16:10:19.02782+00','2026-12-21 16:10:19.051954+00','10497','12','0','0','0',null,'2026-12-21 16:10:19.02782+00',null,'1','0','f','f','default','tour','terminate','flow','breakpoint','at the breakpoint before terminate','','','terminate','','machine','','','{"stop": "terminate"}','json','none','{"Did":["assign","atomic","caught"],"Round":8}',null,convert_to('{"format":1,"at":{"step":"terminate","kind":"terminate","passed":true},"halt":{"cause":"breakpoint","step":"terminate","suspended":true},"marks":{"assign":"finished","atomic":"finished","caught":"finished","correlate":"finished","inside":"finished","outer":"finished","publish":"finished","rethrow":"failed","send":"finished","start":"finished","throw":"failed"}}','UTF8'),null,null),
('e2871073-0c56-5cee-9e98-e46b0c671fb5',null,null,'2026-12-21 16:10:19.701547+00','2026-12-21 16:10:19.717239+00','19457','4','0','0','0',null,'2026-12-21 16:10:19.702777+00',null,'1','0','f','f','default','stuck','it','flow','error','not yet','error','','a','','machine','','','{}','json','none','{"Did":null,"Round":0}',null,convert_to('{"format":1,"at":{"step":"atomic","kind":"atomic"},"halt":{"cause":"error","step":"atomic","failure":{"step":"a","code":"error","message":"not yet","stuck":true},"suspended":true},"marks":{"a":"failed","atomic":"failed"}}','UTF8'),null,null),
('e4c46578-cf2f-55d1-946c-ad960bca0514',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:21.561447+00','2026-12-21 16:10:21.561447+00','44800','1','0','44801','0',null,null,null,'0','0','t','f','default','cbor-none','it','service','idle','','','','','','machine','','','{}','cbor','none',null,'\xbf614e1b400000000000000165526174696ffb3fb999999999999a64546578747469742773203c5a6fc3ab3e205c200020f09d849e6454616773bf61619fff61629ff5f4ffff644e6f6e65f6ff',null,convert_to('{"stamp":{"data":"recording: true"}}','UTF8'),null),
('ea0509dc-644d-549f-8948-090ad49c6314',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:20.061511+00','2026-12-21 16:10:20.073052+00','28418','2','0','28161','0',null,null,null,'1','0','t','f','default','calls','it','flow','idle','','','','call','the end of child/called','machine','','','{}','json','none','{"Did":null,"Round":0}',null,convert_to('{"format":1,"at":{"step":"call","kind":"call","phase":"waiting","awaits":["end-c0e1ea64-e430-59ca-8588-0d5039c9fcd8"],"child":"child/called"}}','UTF8'),null,null),
('eb36113c-7a48-550a-b6a8-6573ec59d8a1',null,null,'2026-12-21 16:10:21.042827+00','2026-12-21 16:10:21.042827+00','41472','1','0','0','0',null,null,null,'0','0','f','f','default','billing','locked','external','active','','','','','','','','','{"region": "eu"}','json','none','null',null,null,null,null),
('ef81529e-9d9e-5138-86fb-a0fc31e6ed2c','1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf',null,'2026-12-21 16:10:19.000077+00','2026-12-21 16:10:19.009593+00','8705','4','7938','0','0',null,null,null,'1','0','f','f','default','child','rethrow','flow','succeeded','','','','','','machine','','','{}','json','none','{"Did":["a","took-1"],"Round":0}',null,convert_to('{"format":1,"marks":{"a":"finished","proceed":"finished"}}','UTF8'),null,convert_to('{"Did":["a","took-1"],"Round":0}','UTF8')),
('f086081b-ae42-5482-b092-cf0a5d6c3cdc',null,null,'2026-12-21 16:10:20.617807+00','2026-12-21 16:10:20.809147+00','38656','3','0','0','0',null,null,null,'1','0','f','f','default','terminated','it','flow','terminated','','','','proceed','','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"at":{"step":"proceed","kind":"receive","phase":"waiting","awaits":["proceed"]},"undo":[{"step":"a"}],"marks":{"a":"finished"}}','UTF8'),null,null),
('f8cd84b0-af66-5f21-887e-7c26bc2ad943',null,'70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:21.52658+00','2026-12-21 16:10:21.52658+00','43776','1','0','43777','0',null,null,null,'0','0','t','f','default','json-none','it','service','idle','','','','','','machine','','','{}','json','none','{"N":4611686018427387905,"Ratio":0.1,"Text":"it''s <Zoë> \\ \u0000 𝄞","Tags":{"a":[],"b":[true,false]},"None":null}',null,null,convert_to('{"stamp":{"data":"recording: true"}}','UTF8'),null),
('fbede2bb-bb1f-5131-8a14-13017872d861','e187040d-65d8-54b8-b1f0-abfa370351ce',null,'2026-12-21 16:10:19.033312+00','2026-12-21 16:10:19.047422+00','10241','4','9474','0','0',null,null,null,'1','0','f','f','default','child','terminate','flow','succeeded','','','','','','machine','','','{}','json','none','{"Did":["a","took-1"],"Round":0}',null,convert_to('{"format":1,"marks":{"a":"finished","proceed":"finished"}}','UTF8'),null,convert_to('{"Did":["a","took-1"],"Round":0}','UTF8')),
('fda7689b-ef4b-5a69-a099-aa2f94521c41',null,null,'2026-12-21 16:10:20.448785+00','2026-12-21 16:10:20.460093+00','35329','3','0','0','0',null,null,null,'1','0','f','f','default','succeeded','it','flow','succeeded','','','','','','machine','','','{}','json','none','{"Did":["a"],"Round":0}',null,convert_to('{"format":1,"marks":{"a":"finished"}}','UTF8'),null,convert_to('{"Did":["a"],"Round":0}','UTF8'));

insert into perdure_format1.messages (instance_id, seq, sent_at, name, id, trace, payload) values
('433a29da-9a38-5fe2-bf77-41a5c3b4dd05','21760','2026-12-21 16:10:19.77326+00','proceed','','',convert_to('"no number"','UTF8')),
('d1f4ae13-b123-575a-815b-9e5fdf28ea45','14592','2026-12-21 16:10:19.33469+00','proceed','once','',convert_to('7','UTF8'));

insert into perdure_format1.outbox (seq, written_at, taken_at, ref, subject, message_id, lifecycle, trace, payload) values
('2817','2026-12-21 16:10:18.861357+00','2026-12-21 16:10:18.861357+00','tour/start','format.tour','ed2d194b-1bbd-50ca-8d5b-ed8abcab5c27','','',convert_to('"start"','UTF8')),
('3842','2026-12-21 16:10:18.896118+00','2026-12-21 16:10:18.896118+00','tour/send','format.tour','0426c6fd-ca83-5649-874c-2041d752defa','','',convert_to('"send"','UTF8')),
('5123','2026-12-21 16:10:18.936622+00','2026-12-21 16:10:18.936622+00','tour/atomic','format.tour','7a121b75-7d95-5c4d-8b22-a492c47c2f34','','',convert_to('"atomic"','UTF8')),
('6403','2026-12-21 16:10:18.9735+00','2026-12-21 16:10:18.9735+00','tour/throw','format.tour','5010a2c7-170f-5ed3-b0e2-97c1eeb9bf8e','','',convert_to('"throw"','UTF8')),
('7939','2026-12-21 16:10:19.000077+00','2026-12-21 16:10:19.000077+00','tour/rethrow','format.tour','4f638209-6dd9-5ad4-8c82-365c385178f8','','',convert_to('"rethrow"','UTF8')),
('9475','2026-12-21 16:10:19.033312+00','2026-12-21 16:10:19.033312+00','tour/terminate','format.tour','1221c5af-c88a-5efb-b656-ee33e0df86f8','','',convert_to('"terminate"','UTF8'));

insert into perdure_format1.properties (instance_id, hash, created_at) values
('01a2995e-42b5-76f1-8d1b-aeb90ab08ed7','-1422261103601219026','2026-12-21 16:10:21.238518+00'),
('01a2995e-42b5-76f1-8d1b-aeb90ab08ed7','3428892252293911591','2026-12-21 16:10:21.238518+00'),
('094a9a2c-3b5d-5fa2-a11e-f77530357249','112494500461111487','2026-12-21 16:10:18.889871+00'),
('1e85eb4d-ad9f-58f6-a08c-2dc2b85327bf','-2976010685933786156','2026-12-21 16:10:18.99602+00'),
('35663669-9295-58cd-91dc-025ec01becae','-6587199075554592227','2026-12-21 16:10:18.854435+00'),
('3e2c6bbf-156a-5815-86cf-478c2a6bee93','-5784553086199714162','2026-12-21 16:10:18.824615+00'),
('4942450e-2f31-58bb-8016-ab5af61744b9','-7004139412136217891','2026-12-21 16:10:20.934426+00'),
('ba8afb14-da02-53bf-a461-9020829a4ef3','-7004139412136217891','2026-12-21 16:10:20.853773+00'),
('bd17c385-cf21-5d44-8bfd-d4f3da332436','4181373149208301890','2026-12-21 16:10:18.964665+00'),
('cd9da999-4590-564f-858d-042623fd41ff','8767328854429308523','2026-12-21 16:10:18.932866+00'),
('e187040d-65d8-54b8-b1f0-abfa370351ce','-4771820053027660472','2026-12-21 16:10:19.02782+00'),
('eb36113c-7a48-550a-b6a8-6573ec59d8a1','-7004139412136217891','2026-12-21 16:10:21.042827+00');

insert into perdure_format1.receipts (instance_id, expires_at, key, result) values
('0ca9c0dc-275a-51a5-92cb-012e04e3fd65','2026-12-21 16:10:21.586699+00','call:call:SRR047D1hl5f5xaPqdjmitSf',convert_to('4611686018427387905','UTF8')),
('27993e07-f85e-59a1-b4e6-f978df40bfe8','2026-12-21 16:10:21.553424+00','call:call:SRR047D1hl5f5xaPqdjmitSf',convert_to('4611686018427387905','UTF8')),
('d1f4ae13-b123-575a-815b-9e5fdf28ea45',null,'message:once',null),
('e4c46578-cf2f-55d1-946c-ad960bca0514','2026-12-21 16:10:21.561447+00','call:call:SRR047D1hl5f5xaPqdjmitSf',convert_to('4611686018427387905','UTF8')),
('f8cd84b0-af66-5f21-887e-7c26bc2ad943','2026-12-21 16:10:21.52658+00','call:call:SRR047D1hl5f5xaPqdjmitSf',convert_to('4611686018427387905','UTF8'));

insert into perdure_format1.services (service, site, revision, kind, held, settings) values
('active','default','1','flow','f','{"site":"default","service":"active","kind":"flow","declared":{"encoding":{"value":"gzip","source":"code"},"format":{"value":"cbor","source":"code"}},"outlines":{"1":[{"name":"a","kind":"step"},{"name":"b","kind":"step"},{"name":"c","kind":"step"}]}}'),
('begun','default','1','flow','f','{"site":"default","service":"begun","kind":"flow","outlines":{"1":[{"name":"a","kind":"step","undoable":true},{"name":"b","kind":"step"}]}}'),
('billing','default','2','external','f','{"site":"default","service":"billing","kind":"external"}'),
('branches','default','1','flow','f','{"site":"default","service":"branches","kind":"flow","outlines":{"1":[{"name":"parallel","kind":"parallel","blocks":[{"role":"branch","steps":[{"name":"delay","kind":"delay"}]},{"role":"branch","steps":[{"name":"listen","kind":"listen","blocks":[{"role":"timeout","steps":[{"name":"timed-out","kind":"step"}]},{"role":"message","label":"never"}]}]}]},{"name":"a","kind":"step"}]}}'),
('bulk','system','1','flow','f','{"site":"system","service":"bulk","kind":"flow","declared":{"retention":{"value":"720h","source":"code"}}}'),
('calls','default','1','flow','f','{"site":"default","service":"calls","kind":"flow","outlines":{"1":[{"name":"call","kind":"call","blocks":[{"role":"body"}]},{"name":"b","kind":"step"}]}}'),
('cancelled','default','1','flow','f','{"site":"default","service":"cancelled","kind":"flow","outlines":{"1":[{"name":"a","kind":"step","undoable":true},{"name":"proceed","kind":"receive","blocks":[{"role":"message","label":"proceed"}]}]}}'),
('cancelling','default','1','flow','f','{"site":"default","service":"cancelling","kind":"flow","outlines":{"1":[{"name":"scope","kind":"scope","blocks":[{"role":"body","steps":[{"name":"a","kind":"step","undoable":true},{"name":"proceed","kind":"receive","blocks":[{"role":"message","label":"proceed"}]}]},{"role":"cancel","steps":[{"name":"b","kind":"step"},{"name":"c","kind":"step"}]}]}]}}'),
('cbor-gzip','default','1','service','f','{"site":"default","service":"cbor-gzip","kind":"service","declared":{"encoding":{"value":"gzip","source":"code"},"format":{"value":"cbor","source":"code"}},"outlines":{"0":{"operations":[{"name":"close","completes":true},{"name":"set","creates":true}]}}}'),
('cbor-none','default','1','service','f','{"site":"default","service":"cbor-none","kind":"service","declared":{"encoding":{"value":"none","source":"code"},"format":{"value":"cbor","source":"code"}},"outlines":{"0":{"operations":[{"name":"close","completes":true},{"name":"set","creates":true}]}}}'),
('child','default','1','flow','f','{"site":"default","service":"child","kind":"flow","outlines":{"1":[{"name":"a","kind":"step"},{"name":"proceed","kind":"receive","blocks":[{"role":"message","label":"proceed"}]}]}}'),
('deadline','default','1','flow','f','{"site":"default","service":"deadline","kind":"flow","outlines":{"1":[{"name":"scope","kind":"scope","blocks":[{"role":"body","steps":[{"name":"never","kind":"receive","blocks":[{"role":"message","label":"never"}]}]},{"role":"catch","label":"timeout","steps":[{"name":"caught","kind":"step"}]}]}]}}'),
('delayed','default','1','flow','f','{"site":"default","service":"delayed","kind":"flow","outlines":{"1":[{"name":"a","kind":"step"}]}}'),
('draining','default','1','flow','f','{"site":"default","service":"draining","kind":"flow","outlines":{"1":[{"name":"a","kind":"step"},{"name":"b","kind":"step"},{"name":"c","kind":"step"}]}}'),
('error','default','1','flow','f','{"site":"default","service":"error","kind":"flow","outlines":{"1":[{"name":"while","kind":"while","blocks":[{"role":"case","label":"true","steps":[{"name":"count","kind":"assign"},{"name":"a","kind":"step","undoable":true},{"name":"b","kind":"step"}]}]}]}}'),
('failed','default','1','flow','f','{"site":"default","service":"failed","kind":"flow","declared":{"on_error":{"value":"fail","source":"code"}},"outlines":{"1":[{"name":"a","kind":"step"},{"name":"throw","kind":"throw"}]}}'),
('handling','default','1','flow','f','{"site":"default","service":"handling","kind":"flow","outlines":{"1":[{"name":"scope","kind":"scope","blocks":[{"role":"body","steps":[{"name":"a","kind":"step","undoable":true},{"name":"b","kind":"step","undoable":true},{"name":"throw","kind":"throw"}]},{"role":"catch","label":"thrown","steps":[{"name":"compensate","kind":"compensate"}]}]}]}}'),
('held','default','3','external','t','{"site":"default","service":"held","kind":"external","held":true}'),
('items','default','1','flow','f','{"site":"default","service":"items","kind":"flow","outlines":{"1":[{"name":"for-each","kind":"for-each","blocks":[{"role":"body","steps":[{"name":"item","kind":"step","undoable":true}]}]}]}}'),
('json-gzip','default','1','service','f','{"site":"default","service":"json-gzip","kind":"service","declared":{"encoding":{"value":"gzip","source":"code"},"format":{"value":"json","source":"code"}},"outlines":{"0":{"operations":[{"name":"close","completes":true},{"name":"set","creates":true}]}}}'),
('json-none','default','1','service','f','{"site":"default","service":"json-none","kind":"service","declared":{"encoding":{"value":"none","source":"code"},"format":{"value":"json","source":"code"}},"outlines":{"0":{"operations":[{"name":"close","completes":true},{"name":"set","creates":true}]}}}'),
('moved','default','1','flow','f','{"site":"default","service":"moved","kind":"flow","outlines":{"1":[{"name":"a","kind":"step","undoable":true},{"name":"b","kind":"step"},{"name":"never","kind":"receive","blocks":[{"role":"message","label":"never"}]}]}}'),
('nested','default','1','flow','f','{"site":"default","service":"nested","kind":"flow","outlines":{"1":[{"name":"if","kind":"if","blocks":[{"role":"case","label":"true","steps":[{"name":"no","kind":"step"}]},{"role":"otherwise","steps":[{"name":"switch","kind":"switch","blocks":[{"role":"case","label":"x","steps":[{"name":"while","kind":"while","blocks":[{"role":"case","label":"true","steps":[{"name":"count","kind":"assign"},{"name":"a","kind":"step","undoable":true},{"name":"proceed","kind":"receive","blocks":[{"role":"message","label":"proceed"}]}]}]}]}]}]}]}]}}'),
('passed','default','2','flow','f','{"site":"default","service":"passed","kind":"flow","breakpoints":[{"step":"b","ref":"passed/it"}],"outlines":{"1":[{"name":"a","kind":"step"},{"name":"b","kind":"step"},{"name":"c","kind":"step"}]}}'),
('rejected','default','1','flow','f','{"site":"default","service":"rejected","kind":"flow","outlines":{"1":[{"name":"a","kind":"step","undoable":true},{"name":"proceed","kind":"receive","blocks":[{"role":"message","label":"proceed"}]}]}}'),
('retrying','default','1','flow','f','{"site":"default","service":"retrying","kind":"flow","outlines":{"1":[{"name":"a","kind":"step"}]}}'),
('scheduled','default','1','flow','f','{"site":"default","service":"scheduled","kind":"flow","outlines":{"1":[{"name":"a","kind":"step"}]}}'),
('schedules','system','1','flow','f','{"site":"system","service":"schedules","kind":"flow","declared":{"retention":{"value":"720h","source":"code"}}}'),
('stuck','default','1','flow','f','{"site":"default","service":"stuck","kind":"flow","outlines":{"1":[{"name":"atomic","kind":"atomic","blocks":[{"role":"body","steps":[{"name":"a","kind":"step"}]}]}]}}'),
('succeeded','default','1','flow','f','{"site":"default","service":"succeeded","kind":"flow","outlines":{"1":[{"name":"a","kind":"step"}]}}'),
('suspended','default','1','flow','f','{"site":"default","service":"suspended","kind":"flow","outlines":{"1":[{"name":"a","kind":"step","undoable":true},{"name":"proceed","kind":"receive","blocks":[{"role":"message","label":"proceed"}]}]}}'),
('suspends','default','1','flow','f','{"site":"default","service":"suspends","kind":"flow","outlines":{"1":[{"name":"a","kind":"step"},{"name":"suspend","kind":"suspend"},{"name":"b","kind":"step"}]}}'),
('terminated','default','1','flow','f','{"site":"default","service":"terminated","kind":"flow","outlines":{"1":[{"name":"a","kind":"step","undoable":true},{"name":"proceed","kind":"receive","blocks":[{"role":"message","label":"proceed"}]}]}}'),
('tour','default','10','flow','f','{"site":"default","service":"tour","kind":"flow","breakpoints":[{"step":"assign","ref":"tour/assign"},{"step":"correlate","ref":"tour/correlate"},{"step":"publish","ref":"tour/publish"},{"step":"start","ref":"tour/start"},{"step":"send","ref":"tour/send"},{"step":"atomic","ref":"tour/atomic"},{"step":"throw","ref":"tour/throw"},{"step":"rethrow","ref":"tour/rethrow"},{"step":"terminate","ref":"tour/terminate"}],"outlines":{"1":[{"name":"assign","kind":"assign"},{"name":"correlate","kind":"correlate"},{"name":"publish","kind":"publish"},{"name":"start","kind":"start"},{"name":"send","kind":"send"},{"name":"atomic","kind":"atomic","blocks":[{"role":"body","steps":[{"name":"inside","kind":"step"}]}]},{"name":"outer","kind":"scope","blocks":[{"role":"body","steps":[{"name":"inner","kind":"scope","blocks":[{"role":"body","steps":[{"name":"throw","kind":"throw"}]},{"role":"catch","label":"thrown","steps":[{"name":"rethrow","kind":"rethrow"}]}]}]},{"role":"catch","label":"thrown","steps":[{"name":"caught","kind":"step"}]}]},{"name":"terminate","kind":"terminate"}]}}'),
('undoing','default','1','flow','f','{"site":"default","service":"undoing","kind":"flow","declared":{"on_error":{"value":"cancel","source":"code"}},"outlines":{"1":[{"name":"while","kind":"while","blocks":[{"role":"case","label":"true","steps":[{"name":"count","kind":"assign"},{"name":"a","kind":"step","undoable":true}]}]},{"name":"throw","kind":"throw"}]}}'),
('unthrown','default','1','flow','f','{"site":"default","service":"unthrown","kind":"flow","outlines":{"1":[{"name":"scope","kind":"scope","blocks":[{"role":"body","steps":[{"name":"a","kind":"step"}]},{"role":"catch","label":"format.declinedError","steps":[{"name":"caught","kind":"step"}]}]}]}}'),
('unwinding','default','1','flow','f','{"site":"default","service":"unwinding","kind":"flow","outlines":{"1":[{"name":"outer","kind":"scope","blocks":[{"role":"body","steps":[{"name":"parallel","kind":"parallel","blocks":[{"role":"branch","steps":[{"name":"inner","kind":"scope","blocks":[{"role":"body","steps":[{"name":"never","kind":"receive","blocks":[{"role":"message","label":"never"}]}]},{"role":"cancel","steps":[{"name":"a","kind":"step"},{"name":"b","kind":"step"}]}]}]},{"role":"branch","steps":[{"name":"throw","kind":"throw"}]}]}]},{"role":"catch","steps":[{"name":"caught","kind":"step"}]}]}]}}');

insert into perdure_format1.workers (id, started_at, renewed_at, expires_at, description) values
('70d5c55c-6a3e-49ee-ae36-cc5dfc56526c','2026-12-21 16:10:18.595175+00','2026-12-21 16:10:21.6195+00','2026-12-21 16:10:21.6195+00','{"id":"70d5c55c-6a3e-49ee-ae36-cc5dfc56526c","machine":"machine","pid":18656,"release":"devel","serves":[{"site":"default","service":"active","kind":"flow","versions":[1]},{"site":"default","service":"begun","kind":"flow","versions":[1]},{"site":"default","service":"billing","kind":"external"},{"site":"default","service":"branches","kind":"flow","versions":[1]},{"site":"default","service":"calls","kind":"flow","versions":[1]},{"site":"default","service":"cancelled","kind":"flow","versions":[1]},{"site":"default","service":"cancelling","kind":"flow","versions":[1]},{"site":"default","service":"cbor-gzip","kind":"service","versions":[0]},{"site":"default","service":"cbor-none","kind":"service","versions":[0]},{"site":"default","service":"child","kind":"flow","versions":[1]},{"site":"default","service":"deadline","kind":"flow","versions":[1]},{"site":"default","service":"delayed","kind":"flow","versions":[1]},{"site":"default","service":"draining","kind":"flow","versions":[1]},{"site":"default","service":"error","kind":"flow","versions":[1]},{"site":"default","service":"failed","kind":"flow","versions":[1]},{"site":"default","service":"handling","kind":"flow","versions":[1]},{"site":"default","service":"held","kind":"external"},{"site":"default","service":"items","kind":"flow","versions":[1]},{"site":"default","service":"json-gzip","kind":"service","versions":[0]},{"site":"default","service":"json-none","kind":"service","versions":[0]},{"site":"default","service":"moved","kind":"flow","versions":[1]},{"site":"default","service":"nested","kind":"flow","versions":[1]},{"site":"default","service":"passed","kind":"flow","versions":[1]},{"site":"default","service":"rejected","kind":"flow","versions":[1]},{"site":"default","service":"retrying","kind":"flow","versions":[1]},{"site":"default","service":"scheduled","kind":"flow","versions":[1]},{"site":"default","service":"stuck","kind":"flow","versions":[1]},{"site":"default","service":"succeeded","kind":"flow","versions":[1]},{"site":"default","service":"suspended","kind":"flow","versions":[1]},{"site":"default","service":"suspends","kind":"flow","versions":[1]},{"site":"default","service":"terminated","kind":"flow","versions":[1]},{"site":"default","service":"tour","kind":"flow","versions":[1]},{"site":"default","service":"undoing","kind":"flow","versions":[1]},{"site":"default","service":"unthrown","kind":"flow","versions":[1]},{"site":"default","service":"unwinding","kind":"flow","versions":[1]},{"site":"system","service":"bulk","kind":"flow","versions":[1]},{"site":"system","service":"schedules","kind":"flow","versions":[1]}],"started_at":"0001-01-01T00:00:00Z","renewed_at":"0001-01-01T00:00:00Z","expires_at":"0001-01-01T00:00:00Z"}');

select setval('perdure_format1.serials', 46848);
