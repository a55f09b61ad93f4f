CREATE TABLE paillierd_version (version integer NOT NULL);
CREATE TABLE paillierd_rounds (
    key bytea NOT NULL,
    holder smallint NOT NULL,
    ticket bytea NOT NULL,
    aggregator text NOT NULL,
    expires timestamptz NOT NULL,
    history text NOT NULL,
    cohort bytea,
    approvals bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (key, holder, ticket)
);
CREATE INDEX paillierd_open_rounds ON paillierd_rounds (key, holder, aggregator)
    WHERE cohort IS NULL;
CREATE INDEX paillierd_expiry ON paillierd_rounds (expires);
INSERT INTO paillierd_version VALUES (1);
INSERT INTO paillierd_rounds VALUES
    ('\x0101010101010101010101010101010101010101010101010101010101010101', 0,
        '\xaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa', 'aggregator', '2200-01-01', '00000001 1 1',
        '\x0101010101010101010101010101010101010101010101010101010101010101', 1),
    ('\x0101010101010101010101010101010101010101010101010101010101010101', 0,
        '\xbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbbb', 'aggregator', '2200-01-01', '00000001 1 1',
        NULL, 0);
