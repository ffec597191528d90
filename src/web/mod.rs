//! The dashboard and the metrics, as [`axum`] routers.
//!
//! ```
//! # fn example(jobs: &delayed_job::Client) {
//! use delayed_job::web::{Dashboard, axum::Router};
//!
//! // Put your own login in front of it, as a layer.
//! let site: Router = Router::new().nest_service("/admin/jobs", Dashboard::new(jobs).router());
//! # }
//! ```

mod actions;
mod chart;
mod gate;
mod layout;
mod metrics;
mod pages;
mod parts;
mod secrets;
mod visit;

use std::fmt;
use std::sync::Arc;

pub use axum;
use axum::Router;
use axum::extract::Request;
use axum::routing::{get, post};

use crate::{Client, WorkerControl};
use secrets::Secrets;
use visit::{Answer, Reply, Visit};

/// The dashboard's settings. It has no login unless it is given [credentials](Self::credentials).
#[derive(Clone)]
#[must_use]
pub struct Dashboard {
    client: Client,
    is_read_only: bool,
    secrets: Secrets,
    /// `USER:PASSWORD`.
    credentials: Option<String>,
    checks_host: bool,
    worker: Option<WorkerControl>,
}

/// How long a page waits for a connection before it says that the database is down.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(5);

type Responder = fn(&Visit) -> Answer;

const PAGES: &[(&str, Responder)] = &[
    ("/", pages::overview),
    ("/jobs", pages::jobs),
    ("/jobs/{id}", pages::job),
    ("/failures", pages::failures),
    ("/queues", pages::queues),
    ("/workers", pages::workers),
    ("/schedules", pages::schedules),
    ("/batches", pages::batches),
    ("/migrations", pages::migrations),
    ("/assets/app.css", |_| Ok(Reply::asset("text/css", include_str!("assets/app.css")))),
    ("/assets/app.js", |_| Ok(Reply::asset("text/javascript", include_str!("assets/app.js")))),
    ("/assets/icon.svg", |_| Ok(Reply::asset("image/svg+xml", include_str!("assets/icon.svg")))),
];

const MONITORING: &[(&str, Responder)] =
    &[("/metrics", metrics::metrics), (gate::HEALTH, metrics::health)];

const ACTIONS: &[(&str, Responder)] = &[
    ("/actions/jobs", actions::on_jobs),
    ("/actions/queue", actions::on_queue),
    ("/actions/worker", actions::on_worker),
    ("/actions/schedule", actions::on_schedule),
    ("/actions/migration", actions::on_migration),
];

impl Dashboard {
    /// A dashboard of the client's queue.
    pub fn new(client: &Client) -> Self {
        let (is_read_only, secrets, credentials, checks_host, worker) = Default::default();
        let client = client.clone().with_store(client.store().with_patience(PATIENCE));
        Self { client, is_read_only, secrets, credentials, checks_host, worker }
    }

    /// Shows everything and changes nothing.
    pub fn read_only(self, is_read_only: bool) -> Self {
        Self { is_read_only, ..self }
    }

    /// Masks the fields whose names contain one of these, beside those named like a password, a
    /// secret, a token or a key. Case and punctuation do not count.
    pub fn secret_fields(self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { secrets: Secrets::with(names), ..self }
    }

    /// Asks for these by HTTP basic authentication, on every route but `/health`.
    pub fn credentials(self, user: &str, password: &str) -> Self {
        Self { credentials: Some(format!("{user}:{password}")), ..self }
    }

    /// Makes `/health` say whether this worker is healthy, and not only whether the database is up.
    pub fn worker(self, worker: WorkerControl) -> Self {
        Self { worker: Some(worker), ..self }
    }

    /// Answers only requests for a loopback name, which a page from elsewhere cannot make.
    #[cfg(feature = "cli")]
    pub(crate) fn checking_host(self, checks_host: bool) -> Self {
        Self { checks_host, ..self }
    }

    /// Every page, with `/metrics` and `/health`. It works under any path.
    pub fn router(self) -> Router {
        self.routes(&[PAGES, MONITORING].concat(), ACTIONS)
    }

    /// Only `/metrics` and `/health`.
    pub fn metrics_router(self) -> Router {
        self.routes(MONITORING, &[])
    }

    fn routes(self, reads: &[(&str, Responder)], changes: &[(&str, Responder)]) -> Router {
        let dashboard = Arc::new(self);
        let handler = |responder: Responder| {
            let dashboard = Arc::clone(&dashboard);
            move |request: Request| gate::respond(Arc::clone(&dashboard), request, responder)
        };
        let reads = reads.iter().map(|(path, responder)| (path, get(handler(*responder))));
        let changes = changes.iter().map(|(path, responder)| (path, post(handler(*responder))));
        reads.chain(changes).fold(Router::new(), |router, (path, route)| router.route(path, route))
    }
}

impl fmt::Debug for Dashboard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dashboard").field("client", &self.client).finish_non_exhaustive()
    }
}
