//! A proxy on loopback between a worker and the test's database, which can fail in several ways.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

use super::*;

pub struct Proxy {
    pub url: String,
    address: String,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    is_down: AtomicBool,
    is_closed: AtomicBool,
    ignores_newcomers: AtomicBool,
    pipes: Mutex<Vec<Arc<Pipe>>>,
    requests: AtomicUsize,
    /// Text that marks the transaction whose commit is to go unanswered.
    trap: Mutex<Option<&'static str>>,
    /// For how long that commit is held up, after its client has been cut off.
    commit_delay: Mutex<Duration>,
    is_commit_answered: AtomicBool,
    /// Text that marks the next request to hold up, and for how long.
    delay: Mutex<Option<(&'static str, Duration)>>,
}

struct Pipe {
    client: TcpStream,
    server: TcpStream,
    is_stalled: AtomicBool,
    is_committing: AtomicBool,
}

impl Pipe {
    fn cut(&self) {
        let _ = self.client.shutdown(Shutdown::Both);
        let _ = self.server.shutdown(Shutdown::Both);
    }
}

impl Proxy {
    pub fn before(db: &Db) -> Self {
        let upstream = db.url.rsplit('@').next().unwrap().split('/').next().unwrap().to_owned();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let joiner = if db.url.contains('?') { '&' } else { '?' };
        let in_clear = db.kind.pick("", "sslmode=disable", "ssl_mode=disabled");
        let url = format!("{}{joiner}{in_clear}", db.url.replace(&upstream, &address));
        let port = if upstream.contains(':') { "" } else { db.kind.pick("", ":5432", ":3306") };

        let proxy = Self { url, address, shared: Arc::default() };
        let shared = Arc::clone(&proxy.shared);
        thread::spawn(move || {
            let mut ignored = Vec::new();
            for client in listener.incoming().take_while(|_| !shared.is_closed.load(SeqCst)) {
                let mut pipes = shared.pipes.lock().unwrap();
                if shared.ignores_newcomers.load(SeqCst) {
                    ignored.push(client);
                } else if !shared.is_down.load(SeqCst) {
                    let server = TcpStream::connect(format!("{upstream}{port}")).unwrap();
                    pipes.push(Shared::join(&shared, client.unwrap(), server));
                }
            }
        });
        proxy
    }

    /// Closes every connection, and refuses new ones until [`restore`](Self::restore).
    pub fn cut(&self) {
        self.shared.is_down.store(true, SeqCst);
        self.shared.pipes.lock().unwrap().drain(..).for_each(|pipe| pipe.cut());
    }

    pub fn restore(&self) {
        self.shared.is_down.store(false, SeqCst);
        self.shared.ignores_newcomers.store(false, SeqCst);
    }

    /// Accepts new connections and never answers them, until [`restore`](Self::restore).
    pub fn ignore_newcomers(&self) {
        self.shared.ignores_newcomers.store(true, SeqCst);
    }

    /// Keeps every connection open and forwards nothing more on it. New ones work.
    pub fn stall(&self) {
        self.shared
            .pipes
            .lock()
            .unwrap()
            .iter()
            .for_each(|pipe| pipe.is_stalled.store(true, SeqCst));
    }

    /// Lets the next transaction that holds `text` commit, and cuts its connection before the answer.
    pub fn lose_commit_of(&self, text: &'static str) {
        *self.shared.trap.lock().unwrap() = Some(text);
    }

    /// The same, but the commit reaches the server only some time after the client was cut off.
    pub fn hold_up_commit_of(&self, text: &'static str, delay: Duration) {
        *self.shared.commit_delay.lock().unwrap() = delay;
        self.lose_commit_of(text);
    }

    pub fn has_delivered_commit(&self) -> bool {
        self.shared.is_commit_answered.load(SeqCst)
    }

    pub fn delay_next(&self, text: &'static str, delay: Duration) {
        *self.shared.delay.lock().unwrap() = Some((text, delay));
    }

    /// How often a client has sent something, which is about once for each round trip.
    pub fn requests(&self) -> usize {
        self.shared.requests.load(SeqCst)
    }

    pub fn has_delayed(&self) -> bool {
        self.shared.delay.lock().unwrap().is_none()
    }

    pub fn has_lost_commit(&self) -> bool {
        self.shared.trap.lock().unwrap().is_none()
    }
}

impl Shared {
    fn join(shared: &Arc<Self>, client: TcpStream, server: TcpStream) -> Arc<Pipe> {
        client.set_nodelay(true).and(server.set_nodelay(true)).unwrap();
        let (is_stalled, is_committing) = Default::default();
        let pipe = Arc::new(Pipe { client, server, is_stalled, is_committing });

        let (shared, also, up) = (Arc::clone(shared), Arc::clone(shared), Arc::clone(&pipe));
        let (mut is_marked, mut is_in_transaction) = (false, false);
        thread::spawn(move || {
            forward(&up, &up.client, &up.server, |bytes| {
                shared.requests.fetch_add(1, SeqCst);
                let text = String::from_utf8_lossy(bytes);
                let delay = shared.delay.lock().unwrap().take_if(|(mark, _)| text.contains(*mark));
                delay.into_iter().for_each(|(_, delay)| thread::sleep(delay));
                let says = |word: &str| text.contains(&format!("{word}\0")) | text.ends_with(word);
                // PostgreSQL's messages that run a prepared statement, from Bind to Sync.
                let is_lone = !is_in_transaction
                    && bytes.starts_with(b"B")
                    && bytes.ends_with(b"S\0\0\0\x04");
                is_in_transaction |= text.contains("BEGIN");
                is_in_transaction &= !says("COMMIT") && !says("ROLLBACK");
                let mut trap = shared.trap.lock().unwrap();
                is_marked |= trap.is_some_and(|mark| text.contains(mark));
                if is_marked && (says("COMMIT") || is_lone) && trap.take().is_some() {
                    drop(trap);
                    up.is_committing.store(true, SeqCst);
                    shared.deliver_commit(&up, bytes);
                    return false;
                }
                true
            });
        });
        let down = Arc::clone(&pipe);
        thread::spawn(move || {
            forward(&down, &down.server, &down.client, |_| !down.is_committing.load(SeqCst));
            also.is_commit_answered.fetch_or(down.is_committing.load(SeqCst), SeqCst);
        });
        pipe
    }

    fn deliver_commit(&self, pipe: &Pipe, commit: &[u8]) {
        let delay = *self.commit_delay.lock().unwrap();
        if !delay.is_zero() {
            let _ = pipe.client.shutdown(Shutdown::Both);
            thread::sleep(delay);
        }
        let _ = (&pipe.server).write_all(commit);
        wait_until("the server has answered the commit", || self.is_commit_answered.load(SeqCst));
    }
}

fn forward(
    pipe: &Pipe,
    mut from: &TcpStream,
    mut to: &TcpStream,
    mut goes_on: impl FnMut(&[u8]) -> bool,
) {
    let mut buffer = vec![0; 65_536];
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let bytes = &buffer[..count];
        if !pipe.is_stalled.load(SeqCst) && (!goes_on(bytes) || to.write_all(bytes).is_err()) {
            break;
        }
    }
    if !pipe.is_stalled.load(SeqCst) {
        pipe.cut();
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, SeqCst);
        self.cut();
        let _ = TcpStream::connect(&self.address);
    }
}
