-- oldest reader: 1

-- The id that a command had before it was first retried from the error log. Null if it never was.
alter table commands add column first_id uuid;
alter table dead_letters add column first_command_id uuid;

-- What becomes of a message whose instance is deleted before it is consumed: '', 'unstated' and 'starter' are set aside,
-- 'or-start' goes to a successor, and 'notice' is dropped. start is how to start that successor, as JSON.
alter table messages add column role text collate "C" not null default 'unstated', add column start bytea;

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

-- The bodies that an instance has had. Each row is written by the save that replaced its body, mostly as the way back
-- from the next. A pinned one was replaced by a repair, and is whole. instance_created_at is as in feed.
create table past_states (
    instance_id         uuid not null,
    instance_created_at timestamptz not null,
    number              bigint not null,
    revision            bigint not null, -- of the body that replaced it
    since               timestamptz not null,
    until               timestamptz not null,
    version             integer not null,
    pinned              boolean not null,
    step                text not null,
    replaced_by         text not null,
    data                bytea not null,
    primary key (instance_id, instance_created_at, number)
) with (autovacuum_vacuum_scale_factor = 0.05);

-- Of an attempt at a step: which one it was, and how many nanoseconds it took.
alter table history add column attempts integer not null default 0, add column duration bigint not null default 0;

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
    due           timestamptz, -- of an action on many whose commands wait for a time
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

-- The same for what one commit of an action on many deleted. Pruning moves them to deletions.
create table deletion_batches (
    entry        uuid not null,
    at           timestamptz not null,
    site         text not null,
    service      text not null,
    instance_ids uuid[] not null
);
alter table deletion_batches alter column instance_ids set storage external;

-- The audit entry that counts a command of an action on many, and whether its actor was authenticated.
alter table commands add column bulk uuid, add column authenticated boolean not null default false;

-- The key that an instance's body is encrypted with, or ''. A program that knows no encryption can neither lock
-- such a row nor put a state in the clear into it. The constraint's name is what that program then reports.
alter table instances add column key_id text collate "C" not null default '',
    add constraint encrypted_so_only_a_later_release_can_use_it
    check (key_id = '' or state_text is null and state_encoding <> 'none' and state_encoding <> 'gzip' and lock_token in (0, coalesce(changes_token, 0))) not valid;

-- A copy of revision while the service encrypts. Such a program does not keep it, and so cannot drop the option or register the service.
alter table services add column encrypted_revision bigint,
    add constraint service_is_encrypted_so_only_a_later_release_can_change_it check (encrypted_revision = revision);

-- The ids of the keys that a worker holds.
alter table workers add column keys text[] not null default '{}';

-- Nor can it write anything else for such a service. The triggers tell its rows by a column that it leaves out, so they fire
-- for no other program. A patch is the only argument that it has.
create function refuse_plaintext() returns trigger language plpgsql set search_path from current as $$
declare
    name text;
begin
    if tg_table_name = 'messages' then
        select s.service into name from instances i join services s
            on (s.service, s.site) = (i.service, i.site) or (i.service, i.site) = ('schedules', 'system')
            where i.id = new.instance_id and s.encrypted_revision is not null;
    elsif tg_table_name = 'workers' then
        select s.service into name from services s where s.encrypted_revision is not null
            and (new.description::jsonb -> 'serves') @> jsonb_build_array(jsonb_build_object('site', s.site, 'service', s.service));
    else
        select s.service into name from services s where s.encrypted_revision is not null
            and ((s.service, s.site) = (new.service, new.site) or new.site = 'system');
    end if;
    if name is not null then
        raise exception 'the service % is encrypted, and this program is of a release that cannot encrypt; upgrade it', name
            using errcode = 'check_violation';
    end if;
    return null;
end
$$;
create trigger refuse_plaintext after insert on instances for each row when (new.changes_token is null) execute function refuse_plaintext();
create trigger refuse_plaintext after insert on messages for each row when (new.role = 'unstated') execute function refuse_plaintext();
create trigger refuse_plaintext after insert on workers for each row when (not new.reads_changes) execute function refuse_plaintext();
create trigger refuse_plaintext after insert on commands for each row
    when (new.type = 'patch' and substring(new.argument for 1) <> '\xf7') execute function refuse_plaintext();
