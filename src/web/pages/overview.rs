//! The whole queue on one screen.

use maud::html;

use super::queues;
use crate::State;
use crate::web::chart::chart;
use crate::web::parts::{estimate, findings, number};
use crate::web::visit::{Answer, Reply, Visit};

const MOST_FINDINGS: usize = 5;

pub(in crate::web) fn overview(visit: &Visit) -> Answer {
    let client = visit.client();
    let census = client.census(false)?;
    let (stats, mut trouble) = (client.stats_of(&census)?, client.diagnose_from(&census)?);
    trouble.truncate(MOST_FINDINGS);
    let (_, minutes) = client.store().run(|session| session.counters(true))?;
    let living = stats.workers.iter().filter(|worker| worker.is_alive).count();
    Reply::live(
        "Overview",
        html! {
            .tiles {
                @for &state in State::ALL {
                    a.card.tile.(state.as_str()) href=(visit.url("/jobs", &[("state", state.as_str())])) {
                        span { (state) }
                        strong { (estimate(stats.counts.of(state), stats.is_estimated(state))) }
                    }
                }
                a.card.tile href=(visit.url("/workers", &[])) {
                    span { "workers" } strong { (number(living as u64)) }
                }
            }
            #trouble { (findings(&trouble)) }
            .charts {
                (chart("Last hour", (60, 1), &minutes, stats.now))
                (chart("Last day", (48, 30), &minutes, stats.now))
            }
            h2 { "Queues" }
            (queues::table_of(visit, &stats.queues))
        },
    )
}
