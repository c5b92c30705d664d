create table if not exists public.account_balances (
    account text primary key,
    balance bigint not null check (balance >= 0)
);
