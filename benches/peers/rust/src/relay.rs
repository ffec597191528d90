//! A relay on loopback that puts a server 1 ms of round trip away.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

/// Waking a thread takes the rest.
const EACH_WAY: Duration = Duration::from_micros(430);

/// Gives `url` with the relay's address in place of the server's. It lasts as long as the process.
pub fn distant(url: &str) -> io::Result<String> {
    let server = url
        .rsplit('@')
        .next()
        .and_then(|rest| rest.split('/').next())
        .unwrap_or_default()
        .to_owned();
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let url = url.replace(&server, &listener.local_addr()?.to_string());
    thread::spawn(move || -> io::Result<()> {
        loop {
            let (client, server) = (listener.accept()?.0, TcpStream::connect(&server)?);
            forward(client.try_clone()?, server.try_clone()?)?;
            forward(server, client)?;
        }
    });
    Ok(url)
}

/// It goes on reading while earlier bytes are on their way, as a network does.
fn forward(mut from: TcpStream, mut to: TcpStream) -> io::Result<()> {
    to.set_nodelay(true)?;
    let (sender, under_way) = mpsc::channel();
    thread::spawn(move || {
        let mut buffer = vec![0; 256 * 1024];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            let _ = sender.send((Instant::now() + EACH_WAY, buffer[..count].to_vec()));
        }
    });
    thread::spawn(move || {
        let _ = under_way.iter().try_for_each(|(due, bytes): (Instant, Vec<u8>)| {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&bytes)
        });
        to.shutdown(Shutdown::Write)
    });
    Ok(())
}
