//! An axum application that exports a large CSV file in the background, while its page shows the
//! progress and then offers the download: `cargo run --example export`.

use std::fs::OpenOptions;
use std::io::{BufWriter, Seek, SeekFrom, Write};
use std::path::PathBuf;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use delayed_job::{App, Client, Context, Ending, JobResult, RunningWorker, Status, Worker, job};
use tokio::net::TcpListener;

const ROWS_PER_PAGE: u64 = 20_000;

#[derive(Clone)]
struct Site {
    jobs: Client,
    exports: Exports,
    rows: u64,
}

#[derive(Clone)]
struct Exports(PathBuf);

impl Exports {
    fn file(&self, id: i64) -> PathBuf {
        self.0.join(format!("orders-{id}.csv"))
    }
}

/// After a deploy or a crash it goes on from its last page.
#[job(keep_outcome = "1d")]
fn export_orders(ctx: &Context, rows: u64) -> JobResult<u64> {
    let (first, mut bytes) = ctx.checkpoint()?.unwrap_or((0, 0));
    let path = ctx.state::<Exports>()?.file(ctx.id());
    let mut file =
        BufWriter::new(OpenOptions::new().create(true).write(true).truncate(false).open(path)?);
    file.get_ref().set_len(bytes)?;
    file.seek(SeekFrom::Start(bytes))?;
    if first == 0 {
        writeln!(file, "order,cents")?;
    }
    for from in (first..rows).step_by(ROWS_PER_PAGE as usize) {
        let to = rows.min(from + ROWS_PER_PAGE);
        (from..to).try_for_each(|order| writeln!(file, "{order},{}", order * 37 % 10_000))?;
        bytes = file.stream_position()?;
        file.get_ref().sync_data()?;
        ctx.set_progress(to, rows);
        ctx.save_checkpoint(&(to, bytes))?;
    }
    Ok(bytes)
}

type Page = Result<Response, StatusCode>;

fn failed(error: impl std::fmt::Display) -> StatusCode {
    eprintln!("{error}");
    StatusCode::INTERNAL_SERVER_ERROR
}

async fn begin(State(site): State<Site>) -> Page {
    let id = site.jobs.enqueue_async(&export_orders::later(site.rows)).await.map_err(failed)?;
    Ok(Redirect::to(&format!("/exports/{id}")).into_response())
}

async fn show(State(site): State<Site>, Path(id): Path<i64>) -> Page {
    let page = match site.jobs.blocking(move |jobs| jobs.status(id)).await.map_err(failed)? {
        Status::InQueue(job) if job.failed_at.is_none() => {
            let percent = job.progress.map_or(0, |progress| progress.percent());
            format!(
                r#"<meta http-equiv="refresh" content="1"><progress max="100" value="{percent}"></progress> {percent}%"#
            )
        }
        Status::Ended(outcome) if outcome.ending == Ending::Succeeded => {
            let bytes: u64 = outcome.output().map_err(failed)?.unwrap_or(0);
            format!(r#"<a href="/exports/{id}/orders.csv">Download</a> ({} MB)"#, bytes / 1_000_000)
        }
        Status::Gone => return Err(StatusCode::NOT_FOUND),
        _ => "The export did not finish.".to_owned(),
    };
    Ok(Html(page).into_response())
}

async fn download(State(site): State<Site>, Path(id): Path<i64>) -> Page {
    let csv = tokio::fs::read(site.exports.file(id)).await.or(Err(StatusCode::NOT_FOUND))?;
    Ok(([(header::CONTENT_TYPE, "text/csv")], csv).into_response())
}

fn site(folder: &std::path::Path, rows: u64) -> delayed_job::Result<(Router, RunningWorker)> {
    let jobs = Client::connect(&folder.join("app.sqlite3").to_string_lossy())?;
    jobs.install()?;
    let exports = Exports(folder.to_owned());
    let worker =
        Worker::new(&jobs, App::new().job::<export_orders>().state(exports.clone())).start()?;
    let form =
        Html(r#"<form method="post" action="/exports"><button>Export orders</button></form>"#);
    let router = Router::new()
        .route("/", get(form))
        .route("/exports", post(begin))
        .route("/exports/{id}", get(show))
        .route("/exports/{id}/orders.csv", get(download));
    Ok((router.with_state(Site { jobs, exports, rows }), worker))
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let folder = tempfile::tempdir()?;
    let (router, worker) = site(folder.path(), 10_000_000)?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("Open http://{}/", listener.local_addr()?);
    let interrupted = async { drop(tokio::signal::ctrl_c().await) };
    axum::serve(listener, router).with_graceful_shutdown(interrupted).await?;
    worker.stop_async().await?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;
    use std::time::{Duration, Instant};

    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    async fn ask(address: SocketAddr, request: &str) -> anyhow::Result<String> {
        let (mut stream, mut answer) =
            (tokio::net::TcpStream::connect(address).await?, String::new());
        stream.write_all(format!("{request} HTTP/1.0\r\n\r\n").as_bytes()).await?;
        stream.read_to_string(&mut answer).await?;
        Ok(answer)
    }

    #[tokio::test]
    async fn the_page_shows_progress_and_then_offers_the_whole_file() -> anyhow::Result<()> {
        let folder = tempfile::tempdir()?;
        let (router, _worker) = site(folder.path(), 250_001)?;
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?;
        tokio::spawn(axum::serve(listener, router).into_future());

        assert!(ask(address, "POST /exports").await?.contains("location: /exports/1"));
        let began = Instant::now();
        while ask(address, "GET /exports/1").await?.contains("<progress") {
            assert!(began.elapsed() < Duration::from_secs(90));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        assert!(ask(address, "GET /exports/1").await?.contains("Download</a> (2 MB)"));
        let csv = ask(address, "GET /exports/1/orders.csv").await?;
        assert_eq!(csv.lines().skip_while(|line| *line != "order,cents").count(), 250_002);
        assert!(ask(address, "GET /exports/2").await?.contains("404"));
        Ok(())
    }
}
