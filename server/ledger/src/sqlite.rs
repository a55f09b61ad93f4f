//! The ledger in SQLite: in memory, or in a file that the processes of one machine may share.

use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rusqlite::{Connection, OptionalExtension, TransactionBehavior, params};
use rustix::fs::statfs;

use crate::store::{self, Cohort, Holder, LIFETIME_SECONDS, Store, TIMEOUT, Ticket, VERSION};

pub struct Sqlite(Connection);

impl Sqlite {
    pub fn in_memory() -> Result<Self> {
        Self::set_up(Connection::open_in_memory()?)
    }

    pub fn in_file(path: &Path) -> Result<Self> {
        let open = || {
            match File::options().write(true).create_new(true).mode(0o600).open(path) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error.into()),
                made => drop(made),
            }
            ensure!(
                is_local(path)?,
                "it is on a network or FUSE file system, whose locks could let two cohorts \
                 through: use a local disk, or PostgreSQL"
            );
            Self::set_up(Connection::open(path)?)
        };
        open().with_context(|| format!("cannot use {}", path.display()))
    }

    fn set_up(mut connection: Connection) -> Result<Self> {
        connection.busy_timeout(TIMEOUT)?;
        // Deleting the journal is what commits, and only EXTRA flushes that.
        connection.execute_batch("PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON")?;
        let setup = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let number = |query| setup.query_row(query, [], |row| row.get::<_, i32>(0));
        if number("SELECT count(*) FROM sqlite_schema")? == 0 {
            setup.execute_batch(TABLES)?;
            setup.pragma_update(None, "application_id", APPLICATION_ID)?;
            setup.pragma_update(None, "user_version", VERSION)?;
        }
        ensure!(
            number("PRAGMA application_id")? == APPLICATION_ID,
            "it is another program's database"
        );
        store::check_version(number("PRAGMA user_version")?)?;
        setup.commit()?;
        Ok(Self(connection))
    }
}

impl Store for Sqlite {
    fn insert(
        &mut self,
        holder: &Holder,
        ticket: &Ticket,
        aggregator: &str,
        limit: u32,
    ) -> Result<bool> {
        let statement = "
            INSERT INTO paillierd_rounds (key, holder, ticket, aggregator, expires)
            SELECT ?1, ?2, ?3, ?4, unixepoch() + ?5
            WHERE ?6 > (
                SELECT count(*) FROM paillierd_rounds
                WHERE key = ?1 AND holder = ?2 AND aggregator = ?4
                    AND cohort IS NULL AND expires > unixepoch())";
        let values =
            params![holder.key, holder.number, ticket, aggregator, LIFETIME_SECONDS, limit];
        Ok(self.0.execute(statement, values)? == 1)
    }

    fn is_open(&mut self, holder: &Holder, ticket: &Ticket) -> Result<Option<bool>> {
        let query = "
            SELECT cohort IS NULL FROM paillierd_rounds
            WHERE key = ?1 AND holder = ?2 AND ticket = ?3 AND expires > unixepoch()";
        let values = params![holder.key, holder.number, ticket];
        Ok(self.0.query_row(query, values, |row| row.get(0)).optional()?)
    }

    fn approve(
        &mut self,
        holder: &Holder,
        ticket: &Ticket,
        cohort: &Cohort,
        may_set: bool,
    ) -> Result<Option<i64>> {
        let statement = "
            UPDATE paillierd_rounds SET cohort = ?4, approvals = approvals + 1
            WHERE key = ?1 AND holder = ?2 AND ticket = ?3 AND expires > unixepoch()
                AND (cohort = ?4 OR (cohort IS NULL AND ?5))
            RETURNING approvals";
        let values = params![holder.key, holder.number, ticket, cohort, may_set];
        // The row comes back before the commit. Left implicit, that could fail unseen.
        let write = self.0.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let approvals = write.query_row(statement, values, |row| row.get(0)).optional()?;
        write.commit()?;
        Ok(approvals)
    }

    fn delete_expired(&mut self) -> Result<()> {
        self.0.execute("DELETE FROM paillierd_rounds WHERE expires <= unixepoch()", [])?;
        Ok(())
    }
}

#[cfg(target_os = "linux")]
fn is_local(path: &Path) -> Result<bool> {
    const SHARED: [u32; 16] = [
        0x0000_6969, // NFS
        0x0000_517b, // SMB
        0xfe53_4d42, // SMB 2
        0xff53_4d42, // CIFS
        0x0102_1997, // 9P
        0x00c3_6400, // Ceph
        0x5346_414f, // OpenAFS
        0x6b41_4653, // AFS
        0x7375_7245, // Coda
        0x0bd0_0bd0, // Lustre
        0x4750_4653, // GPFS
        0x1983_0326, // BeeGFS
        0x0116_1970, // GFS2
        0x7461_636f, // OCFS2
        0x786f_4256, // VirtualBox's shared folders
        0x6573_5546, // FUSE, which carries sshfs, GlusterFS, virtiofs and object stores
    ];
    Ok(!SHARED.contains(&(statfs(path)?.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
fn is_local(path: &Path) -> Result<bool> {
    const MNT_LOCAL: u64 = 0x1000;
    Ok(u64::from(statfs(path)?.f_flags) & MNT_LOCAL != 0)
}

const APPLICATION_ID: i32 = i32::from_be_bytes(*b"PDLG");

const TABLES: &str = "
    CREATE TABLE paillierd_rounds (
        key BLOB NOT NULL,
        holder INTEGER NOT NULL,
        ticket BLOB NOT NULL,
        aggregator TEXT NOT NULL,
        expires INTEGER NOT NULL,
        cohort BLOB,
        approvals INTEGER NOT NULL DEFAULT 0,
        PRIMARY KEY (key, holder, ticket)
    ) STRICT, WITHOUT ROWID;
    CREATE INDEX paillierd_open_rounds ON paillierd_rounds (key, holder, aggregator, expires)
        WHERE cohort IS NULL;
    CREATE INDEX paillierd_expiry ON paillierd_rounds (expires);";
