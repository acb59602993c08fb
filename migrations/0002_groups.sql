-- This file runs unchanged on Postgres and on SQLite.

-- The groups that a network file lists.
CREATE TABLE listed_groups (
    network TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    id      TEXT NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (network, id)
);
