//! One person's story: where their row and the rows that reference it went, what binds them, and how they were amended.

use std::collections::{BTreeMap, BTreeSet};

use por_protocol::Result;
use por_protocol::api::{Coverage, Direction, Disclosure, Person, PersonRequest, Side};

use super::search::{Reached, Search};
use super::traces::Traces;
use crate::exchange::{Listed, Sought};
use crate::registry::Caller;

impl Traces {
    pub fn person(&self, caller: &Caller, PersonRequest { party, relation, key }: &PersonRequest) -> Result<Person> {
        self.may_ask_about(caller, party)?;
        let (exchanges, start) = (self.exchanges.listing(caller)?, Sought::typed(relation, key));
        let _memory = self.vaults.admit(exchanges.records());
        // Which rows reference the person only shows on the way, so no exchange is passed over.
        let sides = exchanges
            .0
            .iter()
            .map(Listed::exchange)
            .filter_map(|own| Some((own, own.terms().side_of(party).filter(|side| own.shows_ids(*side, caller))?)));
        let (mut found, mut search) =
            (self.vaults.find(sides, &start, true)?, Search::new(self, caller, Direction::Forward, &exchanges));
        let reached = search.run(party, &start, &found.referring)?;
        found.sides.retain(|(own, _)| !found.reading.out_of_step.contains(&own.exchange.record.id));
        let unfound = (found.sides.is_empty() && reached.is_empty()).then_some(relation);
        let mut coverage =
            self.coverage(caller, &exchanges, (party, unfound), [found.reading.gaps, search.gaps].concat())?;

        let (mut holds, mut amended, mut own_ids, mut notices) =
            (Vec::new(), BTreeSet::new(), BTreeSet::new(), BTreeMap::new());
        for (kept, numbers) in &found.sides {
            holds.extend(self.hold(kept, numbers)?);
            own_ids.extend(kept.ids(numbers)?);
            let about = kept
                .amendments()?
                .into_iter()
                .filter(|(_, body)| numbers.iter().any(|own| body.numbers.binary_search(own).is_ok()));
            amended.extend(about.map(|(own, _)| (own.requested, own.id)));
        }
        let inbound = found
            .sides
            .iter()
            .filter(|(kept, _)| kept.side == Side::Destination)
            .map(|(kept, numbers)| (kept, numbers));
        for (kept, numbers) in inbound.chain(reached.iter().map(|own| (&own.kept, &own.numbers))) {
            notices.extend(
                self.amendments
                    .notices_about(caller, kept.exchange, numbers)?
                    .into_iter()
                    .map(|own| ((own.issued, own.id), own)),
            );
        }
        let mut amendments =
            amended.into_iter().map(|(_, id)| self.amendments.amendment(caller, id)).collect::<Result<Vec<_>>>()?;
        // One amendment can be about many people.
        amendments.iter_mut().for_each(|own| own.ids.retain(|id| own_ids.contains(id)));
        let referring = found.referring.iter().flat_map(Sought::ids).collect::<BTreeSet<_>>();
        Ok(Person {
            party: party.clone(),
            referring: Vec::from_iter(referring),
            disclosures: self.disclosures(&reached, &mut coverage)?,
            holds,
            amendments,
            notices: notices.into_values().collect(),
            coverage,
        })
    }

    fn disclosures(&self, reached: &[Reached<'_>], coverage: &mut Coverage) -> Result<Vec<Disclosure>> {
        let mut all = Vec::<Disclosure>::new();
        for own in reached {
            let (record, terms) = (&own.kept.exchange.record, own.kept.exchange.terms());
            let (rows, columns, went_on) =
                (own.numbers.len() as u32, self.columns_on_the_way(own, coverage)?, !own.went_on.is_empty());
            if let Some(known) = all.iter_mut().find(|known| known.exchange == record.id) {
                (known.rows, known.assumed, known.went_on) =
                    (known.rows + rows, known.assumed || own.is_assumed, known.went_on || went_on);
                known.columns = Vec::from_iter(BTreeSet::from_iter(known.columns.drain(..).chain(columns)));
                continue;
            }
            all.push(Disclosure {
                exchange: record.id,
                contract_name: terms.name.clone(),
                purpose: terms.purpose.clone(),
                sender: terms.sender.clone(),
                recipient: terms.destination.clone(),
                published: record.published(),
                retain_until: record.retain_until,
                hops: own.hops,
                rows,
                columns,
                assumed: own.is_assumed,
                went_on,
            });
        }
        Ok(all)
    }
}
