-- This file runs unchanged on Postgres and on SQLite. Each `body` is a JSON object.
-- Times are milliseconds since 1970.

-- Who may allocate: one server, or those that run with --ha. `instance` is NULL after a clean exit.
CREATE TABLE owner (
    singleton      BIGINT PRIMARY KEY CHECK (singleton = 1),
    instance       TEXT,
    -- That of `instance`.
    epoch          BIGINT NOT NULL,
    -- Every epoch, of the database or of a network, is drawn from this counter.
    last_epoch     BIGINT NOT NULL,
    -- Rises whenever a token is created or revoked.
    tokens_version BIGINT NOT NULL
);
INSERT INTO owner VALUES (1, NULL, 0, 0, 0);

CREATE TABLE networks (
    name     TEXT PRIMARY KEY,
    -- That of the server that may write. Every transaction checks it.
    epoch    BIGINT NOT NULL,
    -- The revision at the last write.
    revision BIGINT NOT NULL,
    -- That of the last change to the configuration.
    version  BIGINT NOT NULL,
    -- The unit, the method and the nodes, or NULL for the defaults.
    body     TEXT
);
INSERT INTO networks VALUES ('default', 0, 0, 0, NULL);

-- Under --ha, each network's lease. It is apart from `networks`, whose row a long write keeps locked.
CREATE TABLE ownerships (
    network TEXT PRIMARY KEY REFERENCES networks (name) ON DELETE CASCADE,
    epoch   BIGINT NOT NULL,
    server  TEXT NOT NULL,
    -- On the database's clock, or 0 if it was given up.
    expires BIGINT NOT NULL
);
INSERT INTO ownerships VALUES ('default', 0, '', 0);

-- Under --ha, the URL of each server.
CREATE TABLE servers (
    url     TEXT PRIMARY KEY,
    expires BIGINT NOT NULL
);

CREATE TABLE tokens (
    name TEXT PRIMARY KEY,
    -- SHA-256 of the secret, in hex.
    hash TEXT NOT NULL,
    body TEXT NOT NULL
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

-- Changes to the configuration. A row above its network's version is left by a write that failed.
CREATE TABLE changes (
    network TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    version BIGINT NOT NULL,
    made    BIGINT NOT NULL,
    author  TEXT NOT NULL,
    summary TEXT NOT NULL,
    -- The length of the body, which holds what the change replaced.
    bytes   BIGINT NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (network, version)
);

-- For each link and each `step` of time, a ring of samples that overwrite the oldest.
CREATE TABLE samples (
    network  TEXT NOT NULL REFERENCES networks (name) ON DELETE CASCADE,
    link     TEXT NOT NULL,
    step     BIGINT NOT NULL,
    slot     BIGINT NOT NULL,
    taken    BIGINT NOT NULL,
    price    DOUBLE PRECISION NOT NULL,
    load     DOUBLE PRECISION NOT NULL,
    capacity DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (network, link, step, slot)
);
