//! An exchange, from the sender's request to a result that may be released. Nothing is stored until every step has passed.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use por_guest_exec::{BUILT_IN_CHECKS, QUERY_ENGINE, Sandbox};
use por_pipeline::{Accidents, Pipeline, typed_parameters};
use por_protocol::api::documents::ShareRequest;
use por_protocol::api::{ExchangeState, ExchangeView};
use por_protocol::archive::manifest;
use por_protocol::crypto::jws::Jws;
use por_protocol::{ContractId, Error, ExchangeId, Kind, Result};

use super::exchanges::Exchanges;
use super::jobs::{Jobs, may_pass};
use super::notices::Notices;
use super::publishing::{Asked, Publisher};
use super::staging::{Staging, Ticket};
use crate::admission::{Admission, Allowance};
use crate::contract::{Agreement, Contracts, Event};
use crate::identity::Identity;
use crate::metrics::Metrics;
use crate::platform::Clock;
use crate::refusals::{not_found, same_subject};
use crate::registry::{Caller, Components, Packs};

pub enum ShareBody {
    /// The `upload` of an encrypted archive.
    Staged(String),
    /// An archive, a ZIP of Parquet files, or one such file.
    Inline(Bytes),
}

enum Input {
    Staged(Ticket),
    Inline(Bytes),
}

struct Job {
    asked: Asked,
    input: Input,
}

pub struct Sharing {
    pub identity: Arc<Identity>,
    pub clock: Arc<dyn Clock>,
    pub sandbox: Arc<Sandbox>,
    pub packs: Arc<Packs>,
    pub components: Arc<Components>,
    pub admission: Arc<Admission>,
    pub contracts: Arc<Contracts>,
    pub exchanges: Arc<Exchanges>,
    pub staging: Arc<Staging>,
    pub jobs: Jobs,
    pub notices: Notices,
    pub publisher: Publisher,
    pub metrics: Arc<Metrics>,
    pub stopping: AtomicBool,
}

impl Sharing {
    /// Starts an exchange. The same request again returns the same exchange.
    pub fn share(
        self: &Arc<Self>,
        caller: &Caller,
        contract: ContractId,
        signed: &Jws,
        body: ShareBody,
    ) -> Result<ExchangeView> {
        let agreement = self.contracts.agreement(caller, contract)?;
        let request = check_request(caller, &agreement, signed)?;
        // Keyed, since the request holds a digest of the witness.
        let id = ExchangeId(self.identity.root_key.derive("exchange id", signed.payload()?));
        let input = match body {
            ShareBody::Staged(upload) => Input::Staged(self.staging.ticket(caller, &upload)?),
            ShareBody::Inline(bytes) => Input::Inline(bytes),
        };
        if let Some(published) = self.exchanges.find_exchange(caller, id)? {
            self.discard_input(&input);
            return self.exchanges.exchange_view(caller, &published);
        }
        agreement.must_allow(Event::Share)?;
        self.must_not_be_stopping()?;
        if self.jobs.get(id, &caller.name).is_none()
            && let Some(elsewhere) = self.notices.noticed_job(id, &caller.name)?
        {
            return Ok(elsewhere);
        }
        let (sender, destination, step) =
            (caller.name.clone(), request.destination.clone(), Some("starting".to_owned()));
        let view = ExchangeView {
            id,
            contract,
            sender,
            destination,
            state: ExchangeState::Running,
            step,
            problem: None,
            record: None,
        };
        if !self.jobs.start(&view, self.clock.now())? {
            return self.exchange(caller, id);
        }
        self.notices.post_notice(&view);
        let (broker, running) = (Arc::clone(self), view.clone());
        let job = Job { asked: Asked { id, agreement, request, signed: signed.clone() }, input };
        if let Err(error) = std::thread::Builder::new().spawn(move || broker.see_through(&job, running)) {
            self.jobs.finish(id, Err(Error::internal(error)), self.clock.now());
        }
        Ok(view)
    }

    pub fn exchange(&self, caller: &Caller, id: ExchangeId) -> Result<ExchangeView> {
        // In this order, since a job is forgotten only after its exchange is committed.
        let job = self.jobs.get(id, &caller.name);
        match (self.exchanges.find_exchange(caller, id)?, job) {
            (Some(exchange), _) => self.exchanges.exchange_view(caller, &exchange),
            (None, Some(job)) => Ok(job),
            (None, None) => self.notices.noticed_job(id, &caller.name)?.ok_or_else(|| not_found("exchange", id)),
        }
    }

    /// Takes no more exchanges, and waits for those that are running.
    pub fn drain(&self, patience: Duration) {
        self.stopping.store(true, Ordering::SeqCst);
        let start = Instant::now();
        while !self.jobs.running().is_empty() && start.elapsed() < patience {
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    pub fn must_not_be_stopping(&self) -> Result<()> {
        if self.stopping.load(Ordering::SeqCst) {
            return Err(Kind::Unavailable.because("the broker is stopping").help("repeat the command"));
        }
        Ok(())
    }

    /// Tells other brokers that the jobs here are alive.
    pub fn announce_jobs(&self) {
        self.jobs.running().iter().for_each(|job| self.notices.post_notice(job));
    }

    fn see_through(&self, job: &Job, running: ExchangeView) {
        let admitted = || {
            let size = match &job.input {
                Input::Staged(ticket) => self.staging.upload_size(ticket)?,
                Input::Inline(bytes) => bytes.len() as u64,
            };
            let waiting = || self.jobs.step(job.asked.id, "waiting for memory");
            self.admission.run_on_witness(size, &job.asked.agreement.terms().limits, waiting, |allowance| {
                self.run(job, allowance)
            })
        };
        let outcome =
            catch_unwind(AssertUnwindSafe(admitted)).unwrap_or_else(|_| Err(Error::internal("the job failed")));
        let problem = outcome.as_ref().err();
        if let Some(problem) = problem.filter(|problem| !may_pass(problem)) {
            self.notices.post_notice(&ExchangeView {
                state: ExchangeState::Failed,
                problem: Some(problem.clone()),
                ..running
            });
        }
        self.discard_input(&job.input);
        // A failure's message is for the sender alone.
        let kind = problem.map_or("published", |problem| problem.kind.title());
        tracing::info!(outcome = kind, "an exchange ended");
        self.metrics.count_exchange(kind);
        self.jobs.finish(job.asked.id, outcome, self.clock.now());
    }

    fn discard_input(&self, input: &Input) {
        if let Input::Staged(ticket) = input {
            self.staging.discard(ticket);
        }
    }

    fn run(&self, job: &Job, allowance: &Allowance) -> Result<()> {
        let (terms, progress) = (job.asked.agreement.terms(), |step: &str| self.jobs.step(job.asked.id, step));
        progress("reading the archive");
        let bytes = match &job.input {
            Input::Staged(ticket) => self.staging.uploaded(ticket, allowance.input)?.into(),
            Input::Inline(bytes) => bytes.clone(),
        };
        let witness = manifest::read_witness(bytes, terms, &job.asked.request.manifest, &allowance.data)?;
        allowance.settle(&witness, terms)?;
        let sandbox = &*self.sandbox;
        let mut judge = self.packs.judge_now(terms, job.asked.agreement.proposal.contract.packs.values().copied())?;
        judge.subject.terms.limits = allowance.limits(&terms.limits);
        let pipeline = Pipeline {
            sandbox,
            engine: sandbox.embedded(&QUERY_ENGINE)?,
            built_in_checks: &|| sandbox.embedded(&BUILT_IN_CHECKS),
            fetch_plugin: &|digest| self.components.component(digest),
            judge,
            parameters: &job.asked.request.parameters,
            progress: &progress,
        };
        let plan = pipeline.plan(&witness)?;
        Accidents::under(job.asked.agreement.record.vocabulary).judge(&plan.accidents)?;
        let released = plan.release(plan.check(plan.evaluate(witness)?.whole()?)?)?;
        progress("making challenges");
        self.publisher.publish(&job.asked, &released, &progress)
    }
}

fn check_request(caller: &Caller, agreement: &Agreement, signed: &Jws) -> Result<ShareRequest> {
    let (terms, digests) = (agreement.terms(), agreement.proposal.digests);
    if terms.sender != caller.name {
        return Err(Kind::Forbidden.because(format!("only the sender, `{}`, shares under this contract", terms.sender)));
    }
    let request: ShareRequest = caller.signed(signed)?;
    same_subject(request.contract, agreement.record.id, "contract")?;
    same_subject(&request.destination, &terms.destination, "destination")?;
    for (asked, agreed, what) in
        [(request.queries, digests.queries, "queries"), (request.checks, digests.checks, "checks")]
    {
        if asked != agreed {
            return Err(Error::invalid(format!("the request is for other {what} than the contract's"))
                .help(format!("copy `digests.{what}` from the contract")));
        }
    }
    typed_parameters(terms, &request.parameters).map(|_| request)
}
