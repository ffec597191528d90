//! Which queues a worker takes, and how they share it.

use std::collections::BTreeMap;

use crate::client::check_queue;
use crate::model::Order;
use crate::pattern::{any_matches, matches};
use crate::{Error, Result, text};

/// Stands for every queue that is not named.
const REST: &str = "*";

#[derive(Debug, Clone, Default)]
pub(crate) struct Queues {
    pub listed: Vec<String>,
    pub except: Vec<String>,
    pub is_strict: bool,
    pub weights: BTreeMap<String, u32>,
    pub own_threads: BTreeMap<String, usize>,
}

impl Queues {
    /// Empty for all.
    pub(crate) fn only(&self) -> Vec<String> {
        if self.listed.iter().any(|queue| queue == REST) { Vec::new() } else { self.listed.clone() }
    }

    pub(crate) fn order(&self) -> Order {
        match (self.is_strict, self.weights.is_empty()) {
            (true, _) => Order::Strict(self.listed.clone()),
            (false, false) => Order::Weighted(self.weights.clone()),
            (false, true) => Order::Priority,
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let named = self.listed.iter().filter(|queue| *queue != REST).chain(&self.except);
        named
            .chain(self.weights.keys())
            .chain(self.own_threads.keys())
            .try_for_each(|queue| check_queue(queue))?;
        let only = self.only();
        let is_left_out = |queue: &&String| {
            let overlaps = |listed: &String| matches(listed, queue) || matches(queue, listed);
            any_matches(&self.except, queue) || !(only.is_empty() || only.iter().any(overlaps))
        };
        let mistake = if self.is_strict && self.listed.is_empty() {
            "a strict order needs the queues to be listed".to_owned()
        } else if self.is_strict && !self.weights.is_empty() {
            "queues are either strict or weighted: choose one".to_owned()
        } else if let Some((queue, _)) = self.weights.iter().find(|(_, weight)| **weight == 0) {
            format!("the weight of the queue {} must be at least 1", text::excerpt(queue))
        } else if let Some(queue) = self.weights.keys().find(is_left_out) {
            format!(
                "the queue {} has a weight, and is not among the worker's queues",
                text::excerpt(queue)
            )
        } else if !self.takes_any() {
            "every one of the worker's queues is left out, so no job would run".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::Invalid(mistake))
    }

    fn takes_any(&self) -> bool {
        let only = self.only();
        only.is_empty() || only.iter().any(|queue| !any_matches(&self.except, queue))
    }

    /// The queues of each pool, with its number of threads if that is not the default.
    pub(crate) fn per_pool(&self) -> Vec<(Self, Option<usize>)> {
        let mut shared = Self { own_threads: BTreeMap::new(), ..self.clone() };
        shared.except.extend(self.own_threads.keys().cloned());
        let own = self.own_threads.iter().filter(|(queue, _)| !any_matches(&self.except, queue));
        let own = Vec::from_iter(own.map(|(queue, threads)| {
            let is_within = |other: &&String| *other != queue && matches(queue, other);
            let except = shared.except.iter().filter(is_within).cloned().collect();
            (Self { listed: vec![queue.clone()], except, ..Self::default() }, Some(*threads))
        }));
        shared.takes_any().then_some((shared, None)).into_iter().chain(own).collect()
    }

    /// As in `critical, default (strict), but not mail`.
    pub(crate) fn describe(&self) -> String {
        let weighted = self.weights.iter().map(|(queue, weight)| format!("{queue}={weight}"));
        let mut words =
            if self.listed.is_empty() { "all".to_owned() } else { self.listed.join(",") };
        if self.is_strict {
            words += " (strict)";
        } else if !self.weights.is_empty() {
            words += &format!(" (weights {})", Vec::from_iter(weighted).join(","));
        }
        if !self.except.is_empty() {
            words += &format!(" except={}", self.except.join(","));
        }
        words
    }
}
