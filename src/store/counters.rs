//! `delayed_job_counters`: what the fleet has done, in all and in each of the last day's minutes.
//! A worker counts in memory, and adds its counts every few seconds.

use std::time::Duration;

use super::Session;
use super::sql::Sql;
use crate::Result;

const ALL_TIME: i64 = 0;
const MINUTES_STAY: i64 = 25 * 3_600;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Counters {
    pub succeeded: i64,
    pub failed: i64,
    pub rescued: i64,
    pub failed_for_good: i64,
    pub run: Histogram,
    /// From when a job was due to its claim.
    pub wait: Histogram,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Histogram {
    /// One for each bound, and one for the rest.
    pub counts: [i64; Self::BOUNDS_MS.len() + 1],
    pub micros: i64,
}

impl Histogram {
    pub(crate) const BOUNDS_MS: [u64; 10] =
        [5, 25, 100, 500, 1_000, 5_000, 30_000, 120_000, 600_000, 3_600_000];

    pub(crate) fn record(&mut self, time: Duration) {
        // A job that was due in antiquity must not fill the sum.
        let micros = time.min(Duration::from_secs(86_400)).as_micros() as u64;
        self.counts[Self::BOUNDS_MS.iter().take_while(|bound| **bound * 1_000 < micros).count()] +=
            1;
        self.micros = self.micros.saturating_add_unsigned(micros);
    }
}

impl Counters {
    pub(crate) fn add(&mut self, mut other: Self) {
        for ((_, total), (_, more)) in self.each().into_iter().zip(other.each()) {
            *total = total.saturating_add(*more);
        }
    }

    /// By their stored names, in the one order in which workers lock them.
    fn each(&mut self) -> Vec<(String, &mut i64)> {
        let mut all = vec![
            ("succeeded".to_owned(), &mut self.succeeded),
            ("failed".to_owned(), &mut self.failed),
            ("rescued".to_owned(), &mut self.rescued),
            ("failed_for_good".to_owned(), &mut self.failed_for_good),
        ];
        for (name, Histogram { counts, micros }) in
            [("run", &mut self.run), ("wait", &mut self.wait)]
        {
            let bounds =
                Histogram::BOUNDS_MS.iter().map(|bound| format!("{name}_within_{bound}_ms"));
            all.extend(bounds.chain([format!("{name}_longer")]).zip(counts));
            all.push((format!("{name}_micros"), micros));
        }
        all
    }
}

impl Session<'_> {
    pub(crate) fn add_counters(&mut self, mut counters: Counters) -> Result<()> {
        let minute = self.clock()?.timestamp() / 60 * 60;
        let totals = counters
            .each()
            .into_iter()
            .map(|(name, count)| (ALL_TIME, name, *count))
            .collect::<Vec<_>>();
        let recent = totals[..2].iter().map(|(_, name, count)| (minute, name.clone(), *count));
        let rows = totals.iter().cloned().chain(recent).filter(|(.., count)| *count > 0);
        let rows: Vec<_> = rows
            .map(|(period, name, count)| Sql::new(format!("{period}, '{name}', {count}")))
            .collect();
        let table = &self.tables().counters;
        let ending = self.dialect().or_add(table, "period, name", "total");
        self.transaction(|session| {
            session.insert_rows(&format!("{table} (period, name, total)"), rows, &ending)
        })
    }

    /// Those of all time, and those of each minute that has any, by its Unix seconds.
    #[cfg(feature = "web")]
    pub(crate) fn counters(
        &mut self,
        has_minutes: bool,
    ) -> Result<(Counters, std::collections::BTreeMap<i64, [i64; 2]>)> {
        let last = if has_minutes { i64::MAX } else { ALL_TIME };
        let select = format!(
            "SELECT period, name, total FROM {} WHERE period <= {last}",
            self.tables().counters
        );
        let (mut totals, mut minutes) =
            (Counters::default(), std::collections::BTreeMap::<i64, [i64; 2]>::new());
        let mut places = totals.each();
        for mut row in self.query(&Sql::new(select))? {
            let (period, name, count) = (row.int(), row.text().unwrap_or_default(), row.int());
            match places.iter_mut().find(|(known, _)| *known == name) {
                Some((_, place)) if period == ALL_TIME => **place = count,
                Some(_) => {
                    minutes.entry(period).or_default()[usize::from(name == "failed")] = count
                }
                None => {}
            }
        }
        Ok((totals, minutes))
    }

    pub(crate) fn prune_counters(&mut self) -> Result<bool> {
        let (table, before) = (&self.tables().counters, self.clock()?.timestamp() - MINUTES_STAY);
        // A sum of waits could overflow within years, and a counter may start again.
        let old = format!(
            "FROM {table} WHERE period BETWEEN 1 AND {before} OR period = 0 AND total > {}",
            i64::MAX / 2
        );
        if !self.query(&Sql::new(format!("SELECT 1 {old} LIMIT 1")))?.is_empty() {
            self.transaction(|session| session.execute(&Sql::new(format!("DELETE {old}"))))?;
        }
        Ok(false)
    }
}
