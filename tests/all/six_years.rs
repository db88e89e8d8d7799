//! Six years of shares over three hops, with everything that befalls data, beside a plain model of what each party owes.
//!
//! `POR_MODEL_DAYS` days, spread over the six years, each have a share. `POR_MODEL_SEED` picks another story.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use por_broker::platform::{Clock, SystemClock};
use por_client::amendment::Amending;
use por_client::audit::Migration;
use por_client::data::KeyColumns;
use por_client::{Party, contract::ContractFile};
use por_protocol::api::{
    AmendmentKind, AmendmentScope, AmendmentState, AmendmentView, AuditState, AuditView, Fault, Side,
};
use por_protocol::provenance::whereabouts::RowId;
use por_protocol::{ContractId, ExchangeId, Kind, Result};

use crate::support::*;

const PARTIES: [&str; 4] = ["clinic", "lab", "uni", "archive"];
const ROWS_A_DAY: usize = 3;
const DAYS_IN_ALL: u64 = 6 * 365;

/// What one party has and owes.
#[derive(Default)]
struct Model {
    /// By the row's number: its key here, and its value.
    rows: BTreeMap<usize, (String, String)>,
    /// Each unanswered notice: its row, its kind, and the day that it was issued.
    notices: Vec<(usize, AmendmentKind, u64)>,
    /// The values that it has erased or replaced.
    retired: BTreeSet<String>,
}

struct Story {
    lab: Option<InProcess>,
    parties: Vec<Party>,
    faults: Arc<Mutex<Plan>>,
    random: fastrand::Rng,
    contracts: Vec<ContractId>,
    /// For each day with a share, the exchange of each hop.
    exchanges: Vec<Vec<ExchangeId>>,
    models: [Model; 4],
    today: u64,
    happened: BTreeMap<&'static str, usize>,
}

#[test]
fn no_honest_audit_fails_no_damage_goes_unnamed_no_notice_is_lost_and_no_erased_value_is_left() {
    let (mut story, days) = (Story::new(rounds("POR_MODEL_SEED", 1)), rounds("POR_MODEL_DAYS", 16));
    for _ in 0..days {
        story.share();
        for _ in 0..3 {
            let row = story.random.usize(..story.exchanges.len() * ROWS_A_DAY);
            match story.random.u32(..6) {
                0 | 1 => story.amend_at_the_source(row),
                2 => story.lose_and_restore(row),
                3 => story.rekey(row),
                _ => story.answer_a_notice(),
            }
        }
        story.compare();
        story.lab().clock.advance(&format!("{} days", DAYS_IN_ALL / days));
        story.today += DAYS_IN_ALL / days;
    }
    story.audit_everything();
    let happened = Vec::from_iter(story.happened.keys().copied());
    assert_eq!(happened, ["correct", "erase", "fault", "hold", "keep", "kill", "loss", "rekey"]);
}

impl Story {
    fn new(seed: u64) -> Self {
        let (parties, faults, contracts, exchanges, models, today, happened) = Default::default();
        let mut story = Self {
            lab: None,
            random: fastrand::Rng::with_seed(seed),
            parties,
            faults,
            contracts,
            exchanges,
            models,
            today,
            happened,
        };
        story.start(World::offline(), TestClock::at(SystemClock.now()));
        for hop in 0..3 {
            let (sender, destination) = (PARTIES[hop], PARTIES[hop + 1]);
            // The middle hop starts with challenges.
            let scheme = if hop == 1 { "" } else { "audit.scheme = 'rows'" };
            story.lab().world.write("terms.toml", format!(
                "name = 'hop'\nsender = '{sender}'\ndestination = '{destination}'\nauditors = ['regulator']\nretain = '6 years'
                parameters.day = 'int'\nqueries.t = 'SELECT id, day, v FROM t WHERE day = $day'\nwitness.t.key = ['id']\n{scheme}"
            ));
            let id = story.parties[hop]
                .propose(&ContractFile::read(&story.lab().world.path("terms.toml")).unwrap())
                .unwrap()
                .id;
            story.contracts.push(story.parties[hop + 1].sign_contract(id).unwrap().id);
        }
        story
    }

    fn start(&mut self, world: World, clock: Arc<TestClock>) {
        let lab = InProcess::open(world, clock, |store| Arc::new(Faulty(store, Arc::clone(&self.faults))));
        (self.parties, self.lab) = (PARTIES.map(|name| lab.join(name)).into(), Some(lab));
    }

    fn lab(&self) -> &InProcess {
        self.lab.as_ref().unwrap()
    }

    fn note(&mut self, event: &'static str) {
        *self.happened.entry(event).or_default() += 1;
    }

    fn place(&self, party: usize) -> String {
        self.lab().world.path("tables").join(PARTIES[party]).display().to_string()
    }

    fn save(&self, party: usize) {
        let lines =
            self.models[party].rows.iter().map(|(row, (key, value))| format!("{key},{},{value}\n", row / ROWS_A_DAY));
        write(format!("{}/t.csv", self.place(party)), "id,day,v\n".to_owned() + &String::from_iter(lines));
    }

    /// Now and then the store fails, or the broker dies, somewhere within the command. It is then repeated.
    fn surely<T>(&mut self, command: impl Fn(&Self) -> Result<T>) -> T {
        let (at, luck) = (self.random.usize(..60), self.random.u32(..8));
        let failing = [at..at + 1, at..usize::MAX].get(luck as usize).cloned().unwrap_or_default();
        *self.faults.lock().unwrap() = Plan { failing, take_effect: self.random.bool(), ..Plan::default() };
        let outcome = command(self);
        *self.faults.lock().unwrap() = Plan::default();
        outcome.unwrap_or_else(|error| {
            assert_eq!(error.kind, Kind::Unavailable, "{error}");
            self.note(if luck == 1 { "kill" } else { "fault" });
            if let Some(lab) = self.lab.take_if(|_| luck == 1) {
                let clock = Arc::clone(&lab.clock);
                self.start(lab.stop(), clock);
            }
            command(self).unwrap()
        })
    }

    fn share(&mut self) {
        let day = self.exchanges.len();
        let rows = (day * ROWS_A_DAY..(day + 1) * ROWS_A_DAY)
            .map(|row| (row, (format!("K{row}"), format!("value-{row}-first"))));
        self.models.iter_mut().for_each(|own| own.rows.extend(rows.clone()));
        self.save(0);
        let (parameters, keys) = (
            BTreeMap::from([("day".to_owned(), day.to_string())]),
            KeyColumns::from([("t".to_owned(), vec!["id".to_owned()])]),
        );
        let hops = (0..3).map(|hop| {
            let id = self
                .surely(|own| {
                    own.parties[hop].share(
                        bench(),
                        own.contracts[hop],
                        &mut own.lab().data(own.place(hop)),
                        &parameters,
                        false,
                    )
                })
                .exchange
                .id;
            self.surely(|own| {
                own.parties[hop + 1].receive_into(bench(), id, &format!("{}/t.csv", own.place(hop + 1)), &keys)
            });
            id
        });
        let hops = hops.collect();
        self.exchanges.push(hops);
    }

    fn request(&self, party: usize, row: usize, kind: AmendmentKind) -> Result<AmendmentView> {
        let (key, value) = &self.models[party].rows[&row];
        let new = self.lab().world.path("new");
        write(new.join("t.csv"), format!("id,day,v\n{key},{},{}\n", row / ROWS_A_DAY, corrected(value, party)));
        let scope = AmendmentScope {
            kind,
            relation: "t".to_owned(),
            keys: vec![vec![key.clone()]],
            by: Vec::new(),
            cascade: false,
        };
        let amending = Amending {
            scope,
            reason: "asked".to_owned(),
            from: vec![new.display().to_string()],
            before: Vec::new(),
            keys: KeyColumns::new(),
        };
        self.parties[party].amend(bench(), &amending, &self.parties[party].plan_amendment(&amending.scope)?)
    }

    /// What the model makes of an amendment that is in force.
    fn amended(&mut self, party: usize, row: usize, kind: AmendmentKind) {
        let own = &mut self.models[party];
        let (key, old) = own.rows.remove(&row).unwrap();
        own.rows.extend((kind == AmendmentKind::Correct).then(|| (row, (key, corrected(&old, party)))));
        own.retired.insert(old);
        own.notices.retain(|(about, ..)| *about != row);
        if let Some(next) = self.models.get_mut(party + 1).filter(|next| next.rows.contains_key(&row)) {
            next.notices.push((row, kind, self.today));
        }
        self.note(if kind == AmendmentKind::Erase { "erase" } else { "correct" });
        self.save(party);
    }

    fn amend_at_the_source(&mut self, row: usize) {
        let (kind, exchange) = (self.any_kind(), self.exchanges[row / ROWS_A_DAY][0]);
        if !self.models[0].rows.contains_key(&row) {
            return;
        }
        if self.random.u32(..3) == 0 {
            self.surely(|own| own.lab().regulator.set_legal_hold(exchange, true));
            assert_holds(self.request(0, row, kind).unwrap_err(), "legal hold");
            self.surely(|own| own.lab().regulator.set_legal_hold(exchange, false));
            self.note("hold");
        }
        let (asked, approved) = (self.surely(|own| own.request(0, row, kind)), self.random.u32(..5) > 0);
        assert_eq!(
            (asked.state, self.audit(0, exchange, Side::Sender).state),
            (AmendmentState::Pending, AuditState::Accepted)
        );
        self.surely(|own| own.lab().regulator.decide_amendment(asked.id, approved, ""));
        if approved {
            self.amended(0, row, kind);
        }
    }

    fn any_kind(&mut self) -> AmendmentKind {
        if self.random.bool() { AmendmentKind::Erase } else { AmendmentKind::Correct }
    }

    fn answer_a_notice(&mut self) {
        let owing: Vec<_> = (1..4).filter(|&party| !self.models[party].notices.is_empty()).collect();
        let Some(party) = self.random.choice(owing) else { return };
        let ((row, kind, day), answer) = (self.models[party].notices[0], self.any_kind());
        if self.random.u32(..4) > 0 {
            assert_eq!(self.surely(|own| own.request(party, row, answer)).state, AmendmentState::Approved);
            return self.amended(party, row, answer);
        }
        let all = self.parties[party].notices(Some(self.exchanges[row / ROWS_A_DAY][party - 1]), true).unwrap();
        let notice = all.iter().find(|own| own.kind == kind && own.key == Some(vec![format!("K{row}")])).unwrap().id;
        self.surely(|own| own.parties[party].keep_row(notice, "needed"));
        assert_eq!(self.models[party].notices.remove(0), (row, kind, day));
        self.note("keep");
    }

    fn audit(&self, party: usize, exchange: ExchangeId, side: Side) -> AuditView {
        let audit = self.lab().regulator.open_audit(exchange, side).unwrap();
        self.parties[party]
            .answer_audit_from(bench(), audit.id, &[self.place(party)], &KeyColumns::new())
            .unwrap()
            .audit
    }

    fn lose_and_restore(&mut self, row: usize) {
        let (hop, side) = (self.random.usize(..3), if self.random.bool() { Side::Sender } else { Side::Destination });
        let (party, exchange) = (hop + usize::from(side == Side::Destination), self.exchanges[row / ROWS_A_DAY][hop]);
        let Some(kept) = self.models[party].rows.get(&row).cloned() else { return };
        self.surely(|own| own.parties[party].move_to_row_audits(bench(), exchange, &[], &KeyColumns::new()));
        let fault = if self.random.bool() { Fault::Missing } else { Fault::Changed };
        self.models[party].rows.remove(&row);
        self.models[party]
            .rows
            .extend((fault == Fault::Changed).then(|| (row, (kept.0.clone(), "damaged".to_owned()))));
        self.save(party);
        let named = self.audit(party, exchange, side).faults.into_iter().map(|own| (own.key.concat(), own.fault));
        assert_eq!(Vec::from_iter(named), [(kept.0.clone(), fault)]);
        self.models[party].rows.insert(row, kept);
        self.save(party);
        assert_eq!(self.audit(party, exchange, side).state, AuditState::Accepted);
        self.lab().regulator.close_anomaly(exchange, side, "restored").unwrap();
        self.note("loss");
    }

    fn rekey(&mut self, row: usize) {
        let Some((key, _)) = self.models[0].rows.get_mut(&row) else { return };
        let (old, new) = (RowId { relation: "t".to_owned(), key: vec![key.clone()] }, format!("N{key}"));
        key.clone_from(&new);
        self.save(0);
        let migration = Migration { keys: [(old, vec![new])].into(), ..Migration::default() };
        self.surely(|own| {
            own.parties[0].rekey(own.exchanges[row / ROWS_A_DAY][0], &migration, &mut own.lab().data(own.place(0)))
        });
        self.note("rekey");
    }

    fn compare(&self) {
        let mut overdue = BTreeSet::new();
        for (at, (party, model)) in self.parties.iter().zip(&self.models).enumerate() {
            let own = party.notices(None, true).unwrap().into_iter().filter(|own| own.party == *party.name());
            let (mut found, mut owed): (Vec<_>, Vec<_>) = (
                own.map(|own| (own.key.unwrap().concat(), own.kind)).collect(),
                model.notices.iter().map(|(row, kind, _)| (format!("K{row}"), *kind)).collect(),
            );
            found.sort();
            owed.sort();
            assert_eq!(found, owed, "the notices of {}", party.name());
            overdue.extend(
                model
                    .notices
                    .iter()
                    .filter(|(.., day)| self.today - day > 30)
                    .map(|(row, ..)| (self.exchanges[row / ROWS_A_DAY][at - 1], "notice-overdue".to_owned())),
            );
            party.scrub_copies().unwrap();
            model
                .retired
                .iter()
                .for_each(|value| assert!(!is_in_any_file(party.home.path(), value), "{} has {value}", party.name()));
        }
        let all = self.lab().regulator.exchanges(None).unwrap();
        assert_eq!(
            BTreeSet::from_iter(
                all.iter().flat_map(|own| own.anomalies().iter().map(|found| (own.id, found.kind.to_string())))
            ),
            overdue
        );
    }

    /// From the live tables, and then from the saved witnesses and the remembered places.
    fn audit_everything(&self) {
        for is_live in [true, false] {
            for (at, party) in self.parties.iter().enumerate() {
                let sides = [(Some(at), Side::Sender), (at.checked_sub(1), Side::Destination)];
                let own = self
                    .exchanges
                    .iter()
                    .flat_map(|hops| sides.map(|(hop, side)| Some((*hops.get(hop?)?, side))))
                    .flatten();
                let audits: Vec<_> = own.map(|(id, side)| self.lab().regulator.open_audit(id, side).unwrap()).collect();
                let from = Vec::from_iter(is_live.then(|| self.place(at)));
                for answered in party.answer_audits(bench(), &audits, &from, &KeyColumns::new(), None) {
                    assert_eq!(answered.unwrap().audit.state, AuditState::Accepted);
                }
            }
        }
        assert_eq!(self.lab().faults(), Vec::<String>::new());
    }
}

/// It never holds an earlier value of the row.
fn corrected(value: &str, party: usize) -> String {
    value.replacen("value-", &format!("value-by{party}-"), 1)
}
