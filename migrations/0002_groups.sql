-- This file runs unchanged on Postgres and on SQLite.

-- The groups that a network file lists.
CREATE TABLE listed_groups (
    network TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    id      TEXT NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (network, id)
);

-- Under --ha, one row for each run of a server, with the ownerships that it has reserved.
CREATE TABLE fleet_members (
    id      BIGINT PRIMARY KEY,
    renewal BIGINT NOT NULL,
    renewed BIGINT NOT NULL,
    body    TEXT NOT NULL
);

-- The number of the last migration that the server knows.
ALTER TABLE servers ADD COLUMN format BIGINT NOT NULL DEFAULT 1;

-- It is set once a network uses keys that release 0.1.0 does not know. A claim must then change it
-- together with the epoch. A server of 0.1.0 does not, so the check keeps it from taking the network.
ALTER TABLE ownerships ADD COLUMN guarded_epoch BIGINT CHECK (guarded_epoch IS NULL OR guarded_epoch = epoch);

-- The overrides of links and of groups. One that has ended may stay until a server next runs its network.
CREATE TABLE link_overrides (
    network TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    id      TEXT NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (network, id)
);

CREATE TABLE group_overrides (
    network TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    id      TEXT NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (network, id)
);

-- The usage of each link and group, in the period of `step` milliseconds from `began`.
CREATE TABLE rollups (
    network TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    step    BIGINT NOT NULL,
    began   BIGINT NOT NULL,
    -- 'link' or 'group'.
    kind    TEXT NOT NULL,
    id      TEXT NOT NULL,
    unit    TEXT NOT NULL,
    -- The time of the last write, by which a repeat of it is known.
    taken   BIGINT NOT NULL,
    -- Rates in `unit` times seconds.
    granted DOUBLE PRECISION NOT NULL,
    used    DOUBLE PRECISION NOT NULL,
    -- The seconds for which the link was full, or the group was held back.
    limited DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (network, step, began, kind, id, unit)
);
