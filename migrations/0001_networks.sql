-- This file runs unchanged on Postgres and on SQLite. Each `body` is a JSON object.

-- The one server that may allocate. `instance` is NULL after a clean exit.
CREATE TABLE owner (
    singleton BIGINT PRIMARY KEY CHECK (singleton = 1),
    instance  TEXT,
    -- Rises with each server that takes over.
    epoch     BIGINT NOT NULL
);
INSERT INTO owner (singleton, instance, epoch) VALUES (1, NULL, 0);

CREATE TABLE networks (
    name     TEXT PRIMARY KEY,
    -- That of the server that may write. Every transaction checks it.
    epoch    BIGINT NOT NULL,
    -- The revision at the last write.
    revision BIGINT NOT NULL,
    -- The unit and the method, or NULL for the defaults.
    body     TEXT
);

CREATE TABLE links (
    network TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    id      TEXT NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (network, id)
);

CREATE TABLE sources (
    network TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    id      TEXT NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (network, id)
);

-- Every lease that a client may be using, by lease id, with the paths that it may be using.
CREATE TABLE holders (
    network TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    id      TEXT NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (network, id)
);

-- Recent prices and rates, for the next server to start from.
CREATE TABLE checkpoints (
    network TEXT PRIMARY KEY REFERENCES networks (name) ON DELETE CASCADE,
    body    TEXT NOT NULL
);
