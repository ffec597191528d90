//! Prints a URL that leads to the same server from 1 ms away, and relays until its input ends.

#[path = "../relay.rs"]
mod relay;

fn main() {
    println!("{}", relay::distant(&std::env::args().nth(1).unwrap()).unwrap());
    std::io::stdin().lines().count();
}
