//! Locks rows for the runners, and frees those that they will not start soon.

use std::mem;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::time::{Duration, Instant};

use log::Level;
use parking_lot::Mutex;

use super::admission::Admission;
use super::board::{Order, Phase, State};
use super::crew::{Crew, bookkeeping_line};
use super::line::Line;
use super::lookout::Lookout;
use super::ticket::Ticket;
use super::trouble::Trouble;
use super::{chores, naming};
use crate::job::{Delivery, guarded};
use crate::store::{
    Claim, Executor, LooseEnd, NAMING_ROUND, Outlook, PerExecutor, Request, Scope, Tied,
};
use crate::{Result, time};

/// How long rows are named, so that their order counts, before a claim is made among those that are.
const LONGEST_NAMING: Duration = Duration::from_secs(1);

/// How often a worker that stands aside checks that the backlog is still there.
const PEEK_INTERVAL: Duration = Duration::from_millis(100);

/// How often a worker that has no room for suspects sees whether it has by now.
const PROBATION_CHECK: Duration = Duration::from_millis(100);

/// How long `workoff` goes without a claim while it waits for something.
const SHORT_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

pub(super) fn run(crew: &Arc<Crew>) {
    crew.board.update(|state| state.claimer_active = true);
    let mut claimer = Claimer {
        crew,
        line: bookkeeping_line(&crew.client, &crew.settings),
        lookout: Lookout::new(crew.client.store().poll_intervals(), crew.settings.sleep_delay),
        outlook: Outlook::default(),
        admission: Admission::new(crew),
        scope: Arc::new(crew.scope.clone()),
        is_exhausted: PerExecutor::default(),
        is_in_doubt: false,
        naming_since: None,
        has_claimed_its_one: false,
        next_report: Instant::now(),
    };
    let mut trouble = Trouble::new("claim jobs");
    while crew.board.phase() != Phase::Over {
        match claimer.step() {
            Ok(Break(())) => break,
            Ok(Continue(())) => trouble.clear(crew),
            Err(error) => {
                crew.board.note(|state| state.holdups.claims.fail(&error));
                claimer.is_exhausted = PerExecutor::default();
                let pause = trouble.note(crew, error);
                let phase = crew.board.phase();
                crew.board.wait_for(time::deadline(pause), |state| state.phase > phase);
            }
        }
    }
    crew.board.update(|state| {
        state.claimer_active = false;
        state.enter(Phase::Stopping);
    });
}

struct Claimer<'a> {
    crew: &'a Arc<Crew>,
    line: Line,
    lookout: Lookout,
    outlook: Outlook,
    admission: Admission<'a>,
    /// The crew's, without the suspects for which there is no room.
    scope: Arc<Scope>,
    /// Whether the last claim took all that there was.
    is_exhausted: PerExecutor<bool>,
    /// Whether the last claim got nothing of the work that it saw.
    is_in_doubt: bool,
    naming_since: Option<Instant>,
    has_claimed_its_one: bool,
    next_report: Instant,
}

impl Claimer<'_> {
    fn step(&mut self) -> Result<ControlFlow<()>> {
        let has_freed = self.admission.free(&mut self.line)?;
        let bar = self.admission.suspects.bar();
        if bar != self.scope.rescues_below {
            self.scope = Arc::new(Scope { rescues_below: bar, ..self.crew.scope.clone() });
            self.start_over();
        } else if has_freed {
            self.crew.board.note(|state| state.holdups.claims.end());
            self.start_over();
        }
        let is_exhausted = self.is_exhausted;
        match self.crew.board.await_order() {
            Order::Stop => return Ok(Break(())),
            Order::HandBack(tickets) => self.admission.take_back(&mut self.line, tickets),
            Order::Claim { is_last: true, .. } if self.has_claimed_its_one => return Ok(Break(())),
            Order::Claim { .. } if self.has_claimed_its_one => {
                let never = time::deadline(Duration::MAX);
                self.crew.board.idle(never, never, PerExecutor([true; 2]));
            }
            Order::Claim { is_last: false, room, .. }
                if Executor::ALL.iter().all(|&one| room[one] == 0 || is_exhausted[one]) =>
            {
                let (heed, look) = self.lookout.next_look();
                let look =
                    if bar.is_some() { look.min(time::deadline(PROBATION_CHECK)) } else { look };
                if self.crew.board.idle(heed.min(look), look, is_exhausted) {
                    self.is_exhausted = PerExecutor::default();
                }
            }
            Order::Claim { .. } if let Some(until) = self.lookout.take_pause() => {
                self.stand_aside(until)?;
            }
            Order::Claim { worker, room, is_last } => return self.fill(worker, room, is_last),
        }
        Ok(Continue(()))
    }

    /// For when there may be rows behind the last claim.
    fn start_over(&mut self) {
        self.is_exhausted = PerExecutor::default();
        self.lookout.start_over();
    }

    /// Slow jobs may follow a burst of instant ones, so the pause ends with the backlog.
    fn stand_aside(&mut self, until: Instant) -> Result<()> {
        let Some(last) = self.outlook.backlog_end else { return Ok(()) };
        while self.crew.board.stand_aside(time::deadline(PEEK_INTERVAL).min(until))
            && Instant::now() < until
        {
            let crew = Arc::clone(self.crew);
            if self.line.call(move |session| session.is_taken(&crew.scope, last))? {
                break;
            }
        }
        Ok(())
    }

    fn fill(
        &mut self,
        worker: Arc<str>,
        room: PerExecutor<usize>,
        is_last: bool,
    ) -> Result<ControlFlow<()>> {
        let crew = self.crew;
        let room =
            PerExecutor(room.0.map(|jobs| jobs.min(crew.settings.read_ahead.unwrap_or(jobs))));
        let surveys = is_last || self.outlook.clock.is_none() || self.lookout.may_survey();
        let (began, runs) = (Instant::now(), crew.team.runs());
        let mut claim = self.claim(&worker, room, surveys, surveys)?;
        let all_named = !matches!(claim, Claim::NameFirst);
        if !all_named {
            self.lookout.start_over();
            let since = *self.naming_since.get_or_insert(began);
            if naming::name_rows(crew, &mut self.line)? >= NAMING_ROUND / 2
                && since.elapsed() < LONGEST_NAMING
            {
                return Ok(Continue(()));
            }
            // They may keep coming, or be held by another transaction, and must not hold up the rest.
            claim = self.claim(&worker, room, true, false)?;
        }
        let (Claim::Rows(rows), Some(clock)) = (claim, self.outlook.clock) else {
            crew.board.update(|state| state.lose(&worker));
            return Ok(Continue(()));
        };

        self.naming_since = None;
        crew.board.note(|state| state.holdups.claims.end());
        let (count, gates) = (rows.len(), mem::take(&mut self.outlook.gates));
        let has_held_back = !gates.is_empty();
        crew.board.add_loose_ends(gates.into_iter().map(LooseEnd::Gate));
        crew.team.note(crew.place, None);
        self.lookout.claimed(count, &self.outlook, surveys);
        if self.outlook.is_overtaken {
            self.lookout.overtaken(began.elapsed());
            if count == 0 {
                self.is_exhausted = PerExecutor::default();
                return Ok(Continue(()));
            }
        }
        let (clock_error, delivered) = (self.outlook.took, Instant::now());
        let delivery = Arc::new(Delivery { worker, clock, clock_error, delivered });
        let tickets =
            Vec::from_iter(rows.into_iter().map(|row| Ticket::new(row, &delivery, &crew.scope)));
        let got =
            PerExecutor::new(|one| tickets.iter().filter(|ticket| ticket.executor == one).count());
        self.admission.admit(&mut self.line, tickets, room);
        let has_more = self.fill_limit_keys()? || self.has_more(count, surveys) || has_held_back;
        self.is_exhausted = PerExecutor::new(|one| got[one] < room[one] && !has_more);
        // A row that was being written as it was claimed is passed by.
        let was_in_doubt =
            mem::replace(&mut self.is_in_doubt, count == 0 && self.outlook.saw_work());
        let is_sure = all_named && (was_in_doubt || !self.is_in_doubt);

        if crew.scope.only.is_some() {
            self.has_claimed_its_one = true;
        } else if count == 0 && is_last && !has_more {
            return self.conclude(is_sure, runs);
        } else if self.is_exhausted.0.contains(&true) && Instant::now() >= self.next_report {
            self.report_unknown()?;
        }
        Ok(Continue(()))
    }

    /// Whether a claim that fell short did so for another reason than a lack of work.
    fn has_more(&mut self, count: usize, has_surveyed: bool) -> bool {
        let is_partial = self.outlook.is_partial && (count > 0 || !has_surveyed);
        if is_partial {
            self.lookout.start_over();
        }
        is_partial || self.outlook.is_unfinished || (count > 0 && self.outlook.is_contested)
    }

    /// Ends a `workoff` whose claim has found nothing, unless there is something to wait for.
    /// `runs` is the team's count from before that claim.
    fn conclude(&mut self, is_sure: bool, runs: u64) -> Result<ControlFlow<()>> {
        let crew = self.crew;
        let wait = if self.outlook.is_limited && crew.settings.waits_for_limits {
            self.outlook.next_due.map_or(SHORT_PAUSE, time::until)
        } else if !is_sure || self.scope.rescues_below.is_some() {
            SHORT_PAUSE
        } else if self.tie_loose_ends()? {
            Duration::ZERO
        } else if let Some(wait) = chores::do_all(crew, &mut self.line)? {
            wait
        } else {
            crew.team.note(crew.place, Some(runs));
            if crew.team.is_dry() {
                self.report_unknown()?;
                crew.log(Level::Info, format_args!("No more jobs available. Exiting"));
                return Ok(Break(()));
            }
            SHORT_PAUSE
        };
        let soon = time::deadline(wait.clamp(Duration::from_millis(2), LONGEST_PAUSE));
        crew.board.wait_for(soon, |state| state.phase > Phase::Working);
        Ok(Continue(()))
    }

    fn report_unknown(&mut self) -> Result<()> {
        naming::report_unknown(self.crew, &mut self.line, &self.outlook.unknown_names)
            .map(|next| self.next_report = next)
    }

    /// True if there may now be a job to claim.
    fn tie_loose_ends(&mut self) -> Result<bool> {
        self.line.call(|session| {
            let ends = session.all_loose_ends()?;
            ends.iter().try_fold(false, |any, end| Ok(any | (session.tie(end)? == Tied::Released)))
        })
    }

    /// True if it gave any row a key. A job that cannot be read gets the empty one, and then fails.
    fn fill_limit_keys(&mut self) -> Result<bool> {
        if !self.outlook.needs_keys() {
            return Ok(false);
        }
        let (crew, mut outlook) = (Arc::clone(self.crew), mem::take(&mut self.outlook));
        let filled;
        (filled, self.outlook) = self.line.call(move |session| {
            let filled = session.fill_limit_keys(&mut outlook, |name, handler| {
                let key =
                    || Ok(crew.client.known_jobs().decode(name, handler.text()?)?.limit_key());
                guarded(key).ok().flatten().unwrap_or_default()
            })?;
            Ok((filled, outlook))
        })?;
        Ok(filled > 0)
    }

    fn claim(
        &mut self,
        worker: &Arc<str>,
        room: PerExecutor<usize>,
        surveys: bool,
        names_first: bool,
    ) -> Result<Claim> {
        let locked = Arc::new(Mutex::new(Vec::new()));
        let (crew, name, noted) = (Arc::clone(self.crew), Arc::clone(worker), Arc::clone(&locked));
        if self.crew.board.take_nudge() {
            self.lookout.signalled();
        }
        let scope = Arc::clone(&self.scope);
        self.crew.board.note(|state| state.holdups.claims.begin());
        // After an error it is lost, so that the next claim starts from the front.
        let mut outlook = mem::take(&mut self.outlook);
        let claim = self.line.call(move |session| {
            let request = Request {
                worker: &name,
                scope: &scope,
                room,
                surveys,
                names_first,
                minds_others: crew.board.read(State::outruns_database),
            };
            let claim = session.claim(request, &mut outlook, |rows| {
                *noted.lock() = rows.iter().map(|row| row.held).collect();
            });
            Ok((claim?, outlook))
        });
        let claim = claim.map(|(claim, outlook)| {
            self.outlook = outlook;
            claim
        });
        claim.inspect_err(|_| self.admission.doubt(worker, mem::take(&mut locked.lock())))
    }
}
