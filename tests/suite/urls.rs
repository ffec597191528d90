//! What a database URL can say.

mod mysql;

use diesel::prelude::*;
use diesel::sql_types::Text;

use crate::support::*;

pub fn with_query(url: &str, query: &str) -> String {
    format!("{url}{}{query}", if url.contains('?') { '&' } else { '?' })
}

fn with_scheme(db: &Db, scheme: &str) -> String {
    match db.url.split_once(':') {
        Some((_, rest)) => format!("{scheme}:{rest}"),
        None => format!("{scheme}:{}", db.url),
    }
}

/// Puts the answer to a query, on the job's own connection, in the journal.
#[derive(Serialize, Deserialize)]
pub struct Ask(pub Kind, pub String);

impl Job for Ask {
    const NAME: &'static str = "Ask";

    fn perform(&self, ctx: &Context) -> JobResult {
        let answer = with_type!(self.0, C => {
            let connection = &mut *ctx.connection::<C>()?;
            // Diesel would keep this one prepared.
            diesel::select(1.into_sql::<diesel::sql_types::Integer>()).execute(connection)?;
            diesel::dsl::sql::<Text>(&self.1).get_result::<String>(connection)?
        });
        ctx.state::<Journal>()?.note(answer);
        Ok(())
    }
}

/// What a job gets for `query`.
#[track_caller]
pub fn ask(db: &Db, jobs: &Client, query: &str) -> String {
    jobs.clone().app(db.app()).perform_now(&Ask(db.kind, query.into())).unwrap();
    db.journal.events().pop().unwrap()
}

#[track_caller]
fn assert_leads_to_the_queue(db: &Db, url: &str) {
    db.jobs();
    let jobs = Client::connect(url).unwrap_or_else(|error| panic!("{url}: {error}"));
    let id = jobs.enqueue(&Noop).unwrap_or_else(|error| panic!("{url}: {error}"));
    assert_eq!(db.jobs().delete(id).unwrap(), 1, "{url}");
}

#[track_caller]
fn refusal(url: &str) -> String {
    Client::connect(url).err().unwrap_or_else(|| panic!("{url} was accepted")).to_string()
}

#[apply(everywhere)]
fn the_urls_of_other_frameworks_lead_to_the_same_queue(db: &Db) {
    let schemes = db.kind.pick(
        &["sqlite3", "sqlite", "file", "jdbc:sqlite"][..],
        &["postgis", "postgresql", "jdbc:postgresql"],
        &["trilogy", "mysql2", "jdbc:mysql", "jdbc:mariadb"],
    );
    for scheme in schemes {
        assert_leads_to_the_queue(db, &with_scheme(db, scheme));
    }
    let own = db.kind.pick(
        &["mode=rwc&cache=shared", "_busy_timeout=5000&_journal_mode=WAL&_txlock=immediate"][..],
        &[
            "encoding=unicode&min_messages=warning",
            "schema=public&sslaccept=accept_invalid_certs",
            "ssl-mode=disable",
        ],
        &[
            "encoding=utf8mb4&collation=utf8mb4_unicode_ci&reconnect=true",
            "charset=utf8mb4&parseTime=True&loc=Local&timeout=30s&tls=false",
            "useSSL=false&serverTimezone=UTC&allowPublicKeyRetrieval=true&connectTimeout=30000",
        ],
    );
    let shared = [
        "pool=5&timeout=5000&checkout_timeout=5&reaping_frequency=10&prepared_statements=false",
        "connection_limit=5&pool_timeout=2&socket_timeout=9&pgbouncer=true",
        "statement-cache-capacity=0&",
    ];
    for query in shared.iter().chain(own) {
        assert_leads_to_the_queue(db, &with_query(&db.url, query));
        assert_leads_to_the_queue(db, &with_query(&with_scheme(db, schemes[0]), query));
    }
}

#[apply(everywhere)]
fn a_parameter_that_cannot_be_honoured_is_refused_by_name(db: &Db) {
    let url = with_scheme(db, db.kind.name());
    let own = db.kind.pick(
        &["immutable=1", "nolock=1", "vfs=memdb", "_journal_mode=DELETE"][..],
        &["sslidentity=me.p12", "sslaccept=maybe", "schema=a%3Bb"],
        &[
            "ssl-mode=REQUIRD",
            "tls=custom",
            "sslidentity=me.p12",
            "tls-version=TLSv1.3",
            "sslcapath=/certs",
        ],
    );
    let shared =
        ["colour=red", "pgbouncer=perhaps", "default_timezone=local", "pool=5?sslmode=require"];
    for query in shared.iter().chain(own) {
        assert_contains!(refusal(&with_query(&url, query)), query.split('=').next().unwrap());
    }
}

#[apply(on_servers)]
fn a_password_that_looks_like_a_query_is_not_quoted(db: &Db) {
    let place = db.url.rsplit('@').next().unwrap();
    // A driver that misreads this login takes it for the test's own server.
    let login = place.split('/').next().unwrap();
    for rest in ["?s3cret=1", "/a?pgbouncer=s3cret"] {
        let said = refusal(&format!("{}://{login}{rest}@{place}", db.kind.name()));
        assert!(!said.contains("s3cret") && said.contains("percent-encoded"), "{said}");
    }
}

#[apply(on_postgres)]
fn a_url_can_turn_prepared_statements_off(db: &Db) {
    db.jobs();
    let kept = |query: &str| {
        let jobs = Client::connect(&with_query(&db.url, query)).unwrap();
        // Enough for the queue to keep its own insert.
        (0..30).for_each(|_| assert!(jobs.enqueue(&Noop).unwrap() > 0));
        ask(db, &jobs, "SELECT COUNT(*)::text FROM pg_prepared_statements")
    };
    for query in [
        "pgbouncer=true",
        "prepared_statements=false",
        "statement-cache-capacity=0",
        "statement_cache_size=0",
        "prepareThreshold=0",
    ] {
        assert_eq!(kept(query), "0", "{query}");
    }
    assert_ne!(kept("pgbouncer=false"), "0");
}

#[apply(on_postgres)]
fn a_urls_settings_reach_the_server_in_every_spelling(db: &Db) {
    let settings = "SELECT current_setting('lock_timeout') || current_setting('application_name')";
    for query in [
        "options=-c%20lock_timeout%3D7s&application_name=a%20b",
        "options=-c+lock_timeout=7s&ApplicationName=a%20b",
        "options[lock_timeout]=7s&options%5Bapplication_name%5D=a%20b",
        "variables[lock_timeout]=7s&application-name=a%20b",
    ] {
        let jobs = Client::connect(&with_query(&db.url, query)).unwrap();
        assert_eq!(ask(db, &jobs, settings), "7sa b", "{query}");
    }
}

#[apply(on_postgres)]
fn prismas_and_sqlxs_words_for_a_verified_server_verify_it(_: &Db) {
    let server = Server::create("postgres", &[("TLS", "1")]);
    let db = Db::at(Kind::Postgres, Some(server.url.clone()));
    let ca = server.folder().join("cert.pem").display().to_string();
    for query in
        [format!("sslaccept=strict&sslcert={ca}"), format!("ssl-mode=verify-full&ssl-ca={ca}")]
    {
        let url = with_query(&db.url, &query);
        assert_leads_to_the_queue(&db, &url);
        let by_another_name =
            with_query(&url.replace("127.0.0.1", "localhost"), "hostaddr=127.0.0.1");
        assert_contains!(refusal(&by_another_name), "does not match");
    }
    assert_contains!(refusal(&with_query(&db.url, "sslaccept=strict")), "certificate");
    assert_leads_to_the_queue(&db, &with_query(&db.url, "sslmode=disable&ssl=true"));
    assert_leads_to_the_queue(&db, &with_query(&db.url, "sslmode=require&ssl=false"));
}

#[apply(on_sqlite)]
fn an_sqlite_url_names_the_file_that_its_framework_means(db: &Db) {
    let files = |name: &str| db.folder().join(name).exists();
    db.cli("--database-url sqlite:my%20jobs.db install").ok();
    assert!(files("my jobs.db") && !files("my%20jobs.db"));
    assert_contains!(
        db.cli("--database-url sqlite3:no.db?pool=5 stats").refused(1),
        "no such file"
    );

    db.write("prisma/dev.db", "");
    assert_contains!(db.cli("--database-url file:./dev.db install").refused(2), "prisma/./dev.db");
    assert!(!files("no.db") && !files("dev.db"));

    db.write("odd?pool=5", "");
    db.cli("--database-url odd?pool=5 install").ok();
    assert!(!files("odd"));
}
