//! What only a MySQL URL can say.

use std::net::TcpListener;

use super::*;

const CIPHER: &str = "SELECT variable_value FROM information_schema.session_status \
                      WHERE variable_name = 'Ssl_cipher'";

/// Each asks for TLS, and for no certificate.
const ENCRYPTED: [&str; 10] = [
    "ssl-mode=REQUIRED",
    "sslmode=required",
    "sslmode=require",
    "sslMode=REQUIRED",
    "sslMode=trust",
    "useSSL=true",
    "requireSSL=true",
    "tls=skip-verify",
    "sslaccept=accept_invalid_certs",
    "ssl=true",
];

/// Each asks for a trusted certificate in the host's name.
const VERIFIED: [&str; 7] = [
    "ssl-mode=VERIFY_IDENTITY",
    "sslMode=verify-full",
    "sslaccept=strict",
    "tls=true",
    "sslverify=true",
    "ssl={\"rejectUnauthorized\":true}",
    "ssl-mode=REQUIRED&ssl-verify-server-cert",
];

#[apply(on_mysql)]
fn a_url_that_demands_tls_never_connects_in_plain_text(_: &Db) {
    let (db, _server) = Server::with_database(Kind::Mysql);
    let certificates = ["ssl_ca=ca.pem", "sslca=ca.pem", "ssl-mode=VERIFY_CA"];
    for query in ENCRYPTED.iter().chain(&VERIFIED).chain(&certificates) {
        assert_contains!(refusal(&with_query(&db.url, query)), "TLS");
    }
    assert_contains!(refusal(&with_query(&db.url, "ssl-mode=REQUIRED&useSSL=false")), "useSSL");
    assert_contains!(refusal(&format!("{}#?tls=true", db.url)), "#");
    assert_leads_to_the_queue(&db, &with_query(&db.url, "ssl-mode=PREFERRED"));
}

#[apply(on_mysql)]
fn a_certificate_is_checked_as_far_as_the_url_asks(_: &Db) {
    let server = Server::create("mysql", &[("TLS", "1")]);
    let db = Db::at(Kind::Mysql, None);
    let (ca, other) = (server.folder().join("cert.pem"), db.folder().join("other.pem"));
    let mut openssl = std::process::Command::new("openssl");
    openssl.args("req -x509 -newkey rsa:2048 -nodes -subj /CN=other -keyout key -out".split(' '));
    db.run(openssl.arg(&other).current_dir(db.folder())).ok();
    let (ca, other) = (ca.display(), other.display());
    // Another name for the same address, which the certificate does not have.
    let (right, wrong) = (&server.url, &server.url.replace("127.0.0.1", "127.1"));
    let assert_encrypted = |url: &str, query: &str| {
        let jobs = Client::connect(&with_query(url, query));
        let jobs = jobs.unwrap_or_else(|error| panic!("{query}: {error}"));
        assert_contains!(ask(&db, &jobs, CIPHER), "AES");
    };

    ENCRYPTED.iter().for_each(|query| assert_encrypted(wrong, query));
    for query in VERIFIED {
        assert_encrypted(right, &format!("{query}&ssl-ca={ca}"));
        for (url, query) in [
            (right, query.to_owned()),
            (right, format!("{query}&ssl-ca={other}")),
            (wrong, format!("{query}&ssl-ca={ca}")),
        ] {
            assert_contains!(refusal(&with_query(url, &query)), "certificate");
        }
    }
    for query in ["ssl-mode=VERIFY_CA&ssl-ca", "sslca", "ssl_ca", "sslcert", "serverSslCert"] {
        assert_encrypted(wrong, &format!("{query}={ca}"));
        assert_contains!(refusal(&with_query(right, &format!("{query}={other}"))), "certificate");
    }
    assert_contains!(refusal(&with_query(right, "ssl_mode=required")), "certificate");
}

#[apply(on_mysql)]
fn a_url_reaches_the_socket_or_the_port_that_it_names(_: &Db) {
    let (db, Some(server)) = &Server::with_database(Kind::Mysql) else { unreachable!() };
    db.execute(
        "CREATE DATABASE `my shop`; GRANT ALL ON *.* TO local@localhost IDENTIFIED BY 'a&b'",
    );
    let socket = server.folder().join("socket").display().to_string();
    let port = std::fs::read_to_string(server.folder().join("port")).unwrap();
    let install = |url: &str| {
        // The client library's defaults must lead to no other server.
        let defaults = [("MYSQL_UNIX_PORT", "no-socket"), ("MYSQL_TCP_PORT", port.trim())];
        db.run(db.command("install").envs(defaults).env("DATABASE_URL", url))
    };
    let by_name = db.url.replace("127.0.0.1", "localhost");
    for url in [
        format!("mysql://local:a%26b@localhost/mysql?socket={socket}"),
        format!("mysql://local:a%26b@127.0.0.1/mysql?socket=({socket})"),
        format!("jdbc:mysql://localhost/my%20shop?user=local&password=a%26b&socket={socket}"),
        db.url.replace('@', "@tcp(").replace("/mysql", ")/mysql"),
        by_name.replace(&format!(":{}/", port.trim()), "/"),
        by_name,
    ] {
        install(&url).ok();
    }
    assert_eq!(db.count("`my shop`.delayed_jobs"), 0);
    let elsewhere = with_query(&db.url.replace("127.0.0.1", "127.1"), &format!("socket={socket}"));
    assert_contains!(install(&elsewhere).refused(2), "socket");
}

#[apply(on_mysql)]
fn a_connect_timeout_ends_the_wait_for_a_silent_server(_: &Db) {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("mysql://jobs@{}/shop", silent.local_addr().unwrap());
    for query in ["connect_timeout=1", "connectTimeout=1000", "timeout=1s"] {
        let url = with_query(&url, query);
        let connecting = std::thread::spawn(move || refusal(&url));
        wait_until("it gives up", || connecting.is_finished());
        assert_contains!(connecting.join().unwrap(), "no answer within 1s");
    }
}

#[apply(on_mysql)]
fn a_urls_mode_and_first_command_are_those_of_a_jobs_connection(db: &Db) {
    let query = "sql_mode=%27ANSI_QUOTES%27&init_command=SET%20%40shop%3D%27x%27";
    let jobs = Client::connect(&with_query(&db.url, query)).unwrap();
    assert_eq!(ask(db, &jobs, "SELECT CONCAT(@@sql_mode, @shop)"), "ANSI_QUOTESx");
    for query in [
        "variables[wait_timeout]=777&flags=MULTI_STATEMENTS&connect_timeout=2.5",
        "wait_timeout=777&dateStrings=true&pool_max=3",
        "sessionVariables=time_zone=%27%2B01:00%27,wait_timeout=777",
    ] {
        assert_eq!(
            ask(
                db,
                &Client::connect(&with_query(&db.url, query)).unwrap(),
                "SELECT CONCAT(@@wait_timeout)"
            ),
            "777"
        );
    }
}
