//! Finds a contract by its name, and anything by the start of its id.

use crate::amendment::Amendments;
use por_protocol::{AmendmentId, NoticeId};
use std::fmt::Display;
use std::str::FromStr;

use por_protocol::api::ContractState;
use por_protocol::{AuditId, ContractId, Error, ExchangeId, Kind, Result, printable};

use crate::audit::Audits;
use crate::contract::Contracts;
use crate::exchange::Exchanges;

#[derive(Clone, Copy)]
pub(crate) struct Lookup<'a> {
    pub contracts: Contracts<'a>,
    pub exchanges: Exchanges<'a>,
    pub audits: Audits<'a>,
    pub amendments: Amendments<'a>,
}

impl Lookup<'_> {
    /// From an id, the start of one, or a name. A name means the contract that has not ended.
    pub fn contract_id(&self, given: &str) -> Result<ContractId> {
        resolve(given, "contract", || {
            let mut all = self.contracts.contracts()?;
            if all.iter().any(|contract| contract.terms.name == given && contract.state != ContractState::Ended) {
                all.retain(|contract| contract.state != ContractState::Ended);
            }
            Ok(all.into_iter().map(|contract| (contract.id, contract.terms.name == given)).collect())
        })
    }

    pub fn exchange_id(&self, given: &str) -> Result<ExchangeId> {
        resolve(given, "exchange", || {
            Ok(self.exchanges.starting_with(given)?.into_iter().map(|exchange| (exchange.id, false)).collect())
        })
    }

    pub fn amendment_id(&self, given: &str) -> Result<AmendmentId> {
        resolve(given, "amendment", || {
            Ok(self.amendments.amendments(None)?.into_iter().map(|own| (own.id, false)).collect())
        })
    }

    pub fn notice_id(&self, given: &str) -> Result<NoticeId> {
        resolve(given, "notice", || {
            Ok(self.amendments.notices(None, false)?.into_iter().map(|own| (own.id, false)).collect())
        })
    }

    pub fn audit_id(&self, given: &str) -> Result<AuditId> {
        resolve(given, "audit", || {
            let mut audits = self.audits.open_audits()?;
            if !audits.iter().any(|audit| audit.id.to_string().starts_with(given)) {
                audits = self
                    .exchanges
                    .exchanges(None)?
                    .iter()
                    .map(|exchange| self.audits.audits(exchange.id))
                    .collect::<Result<Vec<_>>>()?
                    .concat();
            }
            Ok(audits.into_iter().map(|audit| (audit.id, false)).collect())
        })
    }
}

/// `candidates` gives each id, and whether `given` is its name.
fn resolve<I: FromStr + Display>(
    given: &str,
    what: &str,
    candidates: impl FnOnce() -> Result<Vec<(I, bool)>>,
) -> Result<I> {
    const SHORTEST_PREFIX: usize = 4;
    if let Ok(id) = given.parse() {
        return Ok(id);
    }
    let matches =
        |(id, named): &(I, bool)| *named || (given.len() >= SHORTEST_PREFIX && id.to_string().starts_with(given));
    let mut found: Vec<_> = candidates()?.into_iter().filter(matches).collect();
    let (shown, list) = (printable(given, 70), format!("`por {what} list` shows their ids"));
    match (found.pop(), found.len()) {
        (Some((id, _)), 0) => Ok(id),
        (Some(_), others) => Err(Error::invalid(format!("`{shown}` fits {} {what}s", others + 1)).help(list)),
        (None, _) => Err(Kind::NotFound.because(format!("there is no {what} `{shown}`")).help(list)),
    }
}
