-- oldest reader: 1

-- The id that a command had before it was first retried from the error log. Null if it never was.
alter table commands add column first_id uuid;
alter table dead_letters add column first_command_id uuid;

-- What becomes of a message whose instance is deleted before it is consumed: '' and 'starter' are set aside,
-- 'or-start' goes to a successor, and 'notice' is dropped. start is how to start that successor, as JSON.
alter table messages add column role text collate "C" not null default '', add column start bytea;

-- Called by a write that did not find every row that it had read. It ends the transaction, which is then tried again.
create function missed_row() returns void language plpgsql as $$
begin
    raise exception 'a row was changed without the lock of its instance' using errcode = 'serialization_failure';
end
$$;

-- Why the latest try did not publish the message; '' if none has failed.
alter table outbox add column cause text not null default '';

-- The subject and the headers of a message that has headers, as JSON. Its column subject is then empty.
alter table outbox add column envelope bytea;

-- The progress that flows report. A program that is older than this table deletes an instance without its
-- items, so instance_created_at keeps them from a later instance with the same key.
create table feed (
    instance_id         uuid not null,
    instance_created_at timestamptz not null,
    number              bigint not null,
    at                  timestamptz not null,
    value               bytea not null,
    primary key (instance_id, instance_created_at, number)
) with (autovacuum_vacuum_scale_factor = 0.05);

-- A large body that changes little is kept here, as a base and the changes since, in the order of serial. Its row in
-- instances then has the state_encoding 'changes (needs a later release)', and neither state nor position.
create table changes (
    instance_id uuid not null,
    serial      bigint not null,
    data        bytea not null,
    primary key (instance_id, serial)
) with (toast_tuple_target = 8160, autovacuum_vacuum_scale_factor = 0.05);

-- A function, so that the read of a body that is stored whole does not even open that table.
create function changes_of(id uuid) returns bytea[] language sql stable
return array(select data from changes where instance_id = id order by serial);

-- A trigger, so that a delete by a release that knows no changes leaves none behind.
create function drop_changes() returns trigger language plpgsql set search_path from current as $$
begin
    delete from changes where instance_id = old.id;
    return null;
end
$$;
create trigger drop_changes after delete on instances for each row
    when (old.state_encoding = 'changes (needs a later release)') execute function drop_changes();

-- No change is written while a worker that cannot read them has a lease, and those that are there are folded for it.
alter table workers add column reads_changes boolean not null default false;

-- Until then it must leave such an instance alone. A program that reads changes copies lock_token into
-- changes_token, so this refuses the lock of any other. The name is what that program then reports.
alter table instances add column changes_token bigint,
    add constraint stored_as_changes_until_a_worker_of_a_later_release_folds_it
    check (state_encoding <> 'changes (needs a later release)' or lock_token in (0, coalesce(changes_token, 0))) not valid;

-- A flow's tenant and priority, and its place in the line of a limit: which line, since when, and whether its turn has come.
alter table instances add column tenant text collate "C" not null default '', add column priority smallint not null default 0,
    add column line text collate "C" not null default '', add column line_since timestamptz, add column called boolean not null default false;

-- In these two a point of priority is a minute's head start. The first one's condition on priority is always true.
-- It keeps the planner from taking this index for a query that is meant for instances_due.
create index instances_due_by_tenant on instances
    (service, site, version, tenant, ((wake_at at time zone 'UTC') - priority * interval '1 minute'), wake_at)
    where wake_at is not null and condition in ('active', 'idle', 'cancelling', 'draining') and priority > -32768;
create index instances_in_line on instances
    (line, (site || ':' || service || '/' || tenant), ((line_since at time zone 'UTC') - priority * interval '1 minute'))
    where line <> '' and not called and condition in ('active', 'idle', 'cancelling');

-- A command that the first release does not know looks to it locked for good: due_at is in the year 9999, worker is null
-- and token is never 0 (-1 stands for that). These hold the true values, and are null for any other command.
alter table commands add column hidden_due_at timestamptz, add column hidden_worker uuid;

-- When a flow came to the step with which timed_step begins. If that is not its step, a program that knows neither
-- column has moved it. After a carriage return, timed_step has the times of the flow's other open steps.
alter table instances add column step_since timestamptz, add column timed_step text collate "C" not null default '';

-- The audit log. An entry gets its number after its commit, from whoever follows the log.
create table audit (
    id            uuid not null,
    command_id    uuid,
    at            timestamptz not null,
    number        bigint,
    refused       bigint not null,
    authenticated boolean not null,
    phase         text collate "C" not null, -- '' unless it is an action on many
    actor         text collate "C" not null,
    action        text collate "C" not null,
    ref           text collate "C" not null,
    site          text collate "C" not null,
    service       text collate "C" not null,
    reason        text not null,
    detail        text not null
) with (autovacuum_vacuum_scale_factor = 0.05);
-- A command's entry goes into only the first of these.
create index audit_unnumbered on audit (at, id) where number is null;
create index audit_numbered on audit (at, id) where number is not null;
create index audit_by_number on audit (number) where number is not null;
create unique index audit_by_id on audit (id) where phase <> '' or action = 'delete';
create index audit_asked on audit (id) where phase = 'asked';

-- Its one row has the highest number given, and its lock lets one follower at a time give more.
create table audit_numbers (highest bigint not null) with (fillfactor = 10);
insert into audit_numbers values (0);

-- What each commit added to the counts of an action on many. Pruning folds them into one row for each service.
create table audit_counts (
    entry    uuid not null,
    accepted bigint not null,
    done     bigint not null,
    failed   bigint not null,
    dropped  bigint not null,
    folded   boolean not null default false,
    site     text collate "C" not null,
    service  text collate "C" not null
);
create index audit_counts_by_entry on audit_counts (folded, entry);

-- The entry of each instance's latest delete.
create table deletions (
    instance_id uuid primary key,
    entry       uuid not null,
    at          timestamptz not null,
    site        text not null,
    service     text not null
);
create index deletions_by_time on deletions (at);

-- The audit entry that counts a command of an action on many, and whether its actor was authenticated.
alter table commands add column bulk uuid, add column authenticated boolean not null default false;
