//! Shares claims among queues by weight. Each queue has a clock that its jobs move on by one over
//! its weight, and the queue whose clock is earliest goes next.

use std::collections::BTreeMap;

use super::cursors::{Lane, LaneCursors, Shares};
use crate::model::ClaimedRow;
use crate::{Result, pattern};

struct Queue<'l> {
    name: Vec<u8>,
    lanes: &'l mut [Lane],
    clock: f64,
    step: f64,
    has_work: bool,
}

/// `lock` takes up to some number of rows from the lanes of one queue.
pub(super) fn lock_by_weight(
    wanted: usize,
    weights: &BTreeMap<String, u32>,
    lanes: &mut [Lane],
    cursors: &mut LaneCursors,
    mut lock: impl FnMut(usize, &mut [Lane], &mut LaneCursors) -> Result<Vec<ClaimedRow>>,
) -> Result<Vec<ClaimedRow>> {
    let mut queues = Vec::new();
    for lanes in lanes.chunk_by_mut(|a, b| a.key.queue_name() == b.key.queue_name()) {
        let name = lanes[0].key.queue_name().to_vec();
        let weight = pattern::closest(weights, &name).map_or(1, |(_, weight)| *weight);
        let clock = cursors.shares.ahead.get(&name).copied().unwrap_or(cursors.shares.now);
        queues.push(Queue { name, lanes, clock, step: 1.0 / f64::from(weight), has_work: true });
    }
    let mut rows = Vec::new();
    while rows.len() < wanted && !cursors.is_contested && queues.iter().any(|queue| queue.has_work)
    {
        let shares = share_out(&queues, wanted - rows.len());
        for (queue, limit) in queues.iter_mut().zip(shares).filter(|(_, share)| *share > 0) {
            let locked = lock(limit, queue.lanes, cursors)?;
            queue.has_work = locked.len() == limit;
            for row in locked {
                rows.push((queue.clock, row));
                queue.clock += queue.step;
            }
        }
    }
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    let Shares { now, ahead } = &mut cursors.shares;
    *now = rows.last().map_or(*now, |(clock, _)| clock.max(*now));
    ahead.extend(queues.into_iter().map(|queue| (queue.name, queue.clock)));
    ahead.retain(|_, clock| clock > now);
    Ok(rows.into_iter().map(|(_, row)| row).collect())
}

fn share_out(queues: &[Queue<'_>], jobs: usize) -> Vec<usize> {
    let mut shares = vec![0; queues.len()];
    for _ in 0..jobs {
        let clock = |index: usize| queues[index].clock + queues[index].step * shares[index] as f64;
        let with_work = (0..queues.len()).filter(|&index| queues[index].has_work);
        if let Some(next) = with_work.min_by(|&a, &b| clock(a).total_cmp(&clock(b))) {
            shares[next] += 1;
        }
    }
    shares
}
