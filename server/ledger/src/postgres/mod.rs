//! The ledger in PostgreSQL, which replicas on any machine may share.
//!
//! A standby that takes over may know a round and not yet its cohort. So each row notes the
//! history in which it was opened, and can get its cohort only there.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tokio::runtime::{self, Runtime};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Row};

pub use self::url::Url;
use crate::store::{self, Cohort, Holder, LIFETIME_SECONDS, Store, TIMEOUT, Ticket, VERSION};

mod url;

pub struct Postgres {
    url: Url,
    password_file: Option<PathBuf>,
    session: Option<Session>,
    runtime: Runtime,
}

struct Session {
    client: Client,
    /// Moves the connection's bytes, until it is dropped.
    _connection: JoinSet<Result<(), tokio_postgres::Error>>,
}

type Value<'a> = (&'a (dyn ToSql + Sync), Type);

impl Postgres {
    pub fn new(url: Url, password_file: Option<PathBuf>) -> Result<Self> {
        // A file that is missing now is a mistake, and no outage.
        url.read_files(password_file.as_deref())?;
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        Ok(Self { url, password_file, session: None, runtime })
    }

    /// Runs a statement whose first three values name a round.
    fn on_round(
        &mut self,
        statement: &str,
        (holder, ticket): (&Holder, &Ticket),
        more: &[Value],
    ) -> Result<Option<Row>> {
        let (key, number, ticket) = (&holder.key[..], i16::from(holder.number), &ticket[..]);
        let round: [Value; 3] =
            [(&key, Type::BYTEA), (&number, Type::INT2), (&ticket, Type::BYTEA)];
        self.run(statement, &[&round, more].concat())
    }

    /// Nothing is kept in the session, so a pooler may stand between. Any failure ends it, and the
    /// next request finds whichever server is the primary by then.
    fn run(&mut self, statement: &str, values: &[Value]) -> Result<Option<Row>> {
        let (kept, url, password_file) = (self.session.take(), &self.url, &self.password_file);
        let request = async {
            let session = match kept {
                // One that the server has closed since its last use is no reason to refuse.
                Some(session) if session.client.check_connection().await.is_ok() => session,
                _ => Session::start(url, password_file.as_deref()).await?,
            };
            let row = session.client.query_typed_opt(statement, values).await?;
            anyhow::Ok((session, row))
        };
        let outcome = self.runtime.block_on(async { timeout(TIMEOUT, request).await });
        let (session, row) = outcome.ok().context("PostgreSQL did not answer in time")??;
        self.session = Some(session);
        Ok(row)
    }
}

impl Session {
    async fn start(url: &Url, password_file: Option<&Path>) -> Result<Self> {
        let (config, tls) = url.read_files(password_file)?;
        let (mut client, connection) = config.connect(tls).await?;
        let mut task = JoinSet::new();
        task.spawn(connection);

        let setup = client.transaction().await?;
        // Replicas that start together take turns, and each sees what the one before has made.
        let lock = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
            SELECT pg_advisory_xact_lock(hashtext('paillierd_version'))";
        setup.batch_execute(lock).await?;
        let facts =
            "SELECT current_setting('fsync') = 'on', to_regclass('paillierd_version') IS NULL";
        let facts = setup.query_typed_one(facts, &[]).await?;
        let is_durable: bool = facts.try_get(0)?;
        ensure!(is_durable, "PostgreSQL runs with fsync off, so it could forget a cohort");
        if facts.try_get(1)? {
            setup.batch_execute(TABLES).await?;
            setup
                .batch_execute(&format!("INSERT INTO paillierd_version VALUES ({VERSION})"))
                .await?;
        }
        let version = setup.query_typed_one("SELECT version FROM paillierd_version", &[]).await?;
        store::check_version(version.try_get(0)?)?;
        setup.commit().await?;
        Ok(Self { client, _connection: task })
    }
}

impl Store for Postgres {
    fn insert(
        &mut self,
        holder: &Holder,
        ticket: &Ticket,
        aggregator: &str,
        limit: u32,
    ) -> Result<bool> {
        let statement = format!(
            "INSERT INTO paillierd_rounds (key, holder, ticket, aggregator, expires, history)
            SELECT $1, $2, $3, $4, now() + interval '{LIFETIME_SECONDS} seconds', {HISTORY}
            WHERE $5 > (
                SELECT count(*) FROM paillierd_rounds
                WHERE key = $1 AND holder = $2 AND aggregator = $4
                    AND cohort IS NULL AND expires > now() AND history = {HISTORY})
            RETURNING {FLUSH}"
        );
        let values: [Value; 2] = [(&aggregator, Type::TEXT), (&i64::from(limit), Type::INT8)];
        Ok(self.on_round(&statement, (holder, ticket), &values)?.is_some())
    }

    fn is_open(&mut self, holder: &Holder, ticket: &Ticket) -> Result<Option<bool>> {
        let query = format!(
            "SELECT cohort IS NULL FROM paillierd_rounds
            WHERE key = $1 AND holder = $2 AND ticket = $3 AND expires > now()
                AND (cohort IS NOT NULL OR history = {HISTORY})"
        );
        let row = self.on_round(&query, (holder, ticket), &[])?;
        Ok(row.map(|row| row.try_get(0)).transpose()?)
    }

    fn approve(
        &mut self,
        holder: &Holder,
        ticket: &Ticket,
        cohort: &Cohort,
        may_set: bool,
    ) -> Result<Option<i64>> {
        let statement = format!(
            "UPDATE paillierd_rounds SET cohort = $4, approvals = approvals + 1
            WHERE key = $1 AND holder = $2 AND ticket = $3 AND expires > now()
                AND (cohort = $4 OR (cohort IS NULL AND $5 AND history = {HISTORY}))
            RETURNING approvals, {FLUSH}"
        );
        let values: [Value; 2] = [(&&cohort[..], Type::BYTEA), (&may_set, Type::BOOL)];
        let row = self.on_round(&statement, (holder, ticket), &values)?;
        Ok(row.map(|row| row.try_get(0)).transpose()?)
    }

    fn delete_expired(&mut self) -> Result<()> {
        self.run("DELETE FROM paillierd_rounds WHERE expires <= now()", &[]).map(drop)
    }
}

/// The timeline, which a promotion or a recovery changes at once (the control file's lags until a
/// checkpoint). Then the cluster and the table, which differ after a dump has been restored.
const HISTORY: &str = "(SELECT concat_ws(' ',
    left(pg_walfile_name(pg_current_wal_lsn()), 8),
    (pg_control_system()).system_identifier,
    'paillierd_rounds'::regclass::oid))";

/// Makes this statement's commit wait for the disk, whatever the server, role or URL has set.
const FLUSH: &str = "set_config('synchronous_commit', 'on', true)";

const TABLES: &str = "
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
    CREATE INDEX paillierd_expiry ON paillierd_rounds (expires);";
