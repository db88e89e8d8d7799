//! A contract's terms, the same in TOML and in JSON. The defaults are part of contract version 1.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{AmendmentTerms, Check, Plugin, mistakes};
use crate::api::{Scheme, Side};
use crate::data::{Database, Type};
use crate::limits::{GIB, KIB, MIB};
use crate::{Error, PartyName, Period, Result, Timestamp, as_text, printable};

/// What is shared, what each side keeps, and who may audit that.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Terms {
    /// One line of up to 200 characters.
    pub name: String,
    /// The party that shares, and keeps the witness.
    pub sender: PartyName,
    /// The party that receives, and keeps the results.
    pub destination: PartyName,
    /// The parties that may open audits. No party has two roles.
    #[serde(default)]
    pub auditors: Vec<PartyName>,
    /// How long both sides keep each exchange, from when it is published.
    pub retain: Period,
    /// Text for people and for policies.
    #[serde(default)]
    pub purpose: String,
    /// Packs, by name.
    #[serde(default)]
    pub policies: Vec<String>,
    /// Lets each party see the other's row ids in traces.
    #[serde(default)]
    pub reveal_ids: bool,
    /// Further facts for policies.
    #[serde(default)]
    pub terms: BTreeMap<String, String>,
    /// Δ.
    pub queries: BTreeMap<String, String>,
    /// The type of each `$NAME` that the SQL may use.
    #[serde(default)]
    pub parameters: BTreeMap<String, Type>,
    /// The parameters that may only be the key of `hmac`. No receipt holds their values, and no other party sees them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub secrets: Vec<String>,
    /// One for each relation that a query, a reference or a check names.
    #[serde(default)]
    pub witness: BTreeMap<String, RelationTerms>,
    /// By the query's name. A result that is not listed is kept with every column.
    #[serde(default)]
    pub result: BTreeMap<String, ResultTerms>,
    /// An exchange is published only if all of them pass.
    #[serde(default)]
    pub check: Vec<Check>,
    /// How often each side is challenged, and how long it has.
    #[serde(default)]
    pub audit: AuditTerms,
    /// Who approves an erasure or a correction, and how soon a notice of one is answered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub amendments: Option<AmendmentTerms>,
    /// For each run of a guest.
    #[serde(default)]
    pub limits: Limits,
}

/// What a contract says of one of the sender's relations.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RelationTerms {
    /// The columns that tell its rows apart, or `*` alone if none do.
    pub key: Vec<String>,
    /// Columns to keep, even if Δ does not read them.
    #[serde(default)]
    pub require: Vec<String>,
    /// From a column, or several with commas between, to the relation whose key it holds.
    #[serde(default)]
    pub references: BTreeMap<String, String>,
    /// Facts for policies about each column, such as `personal`.
    #[serde(default)]
    pub labels: BTreeMap<String, Vec<String>>,
    /// The types that columns have in every exchange, whatever that month's values look like.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub types: BTreeMap<String, Type>,
    /// What stands for NULL in a text file, beside an empty cell.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nulls: Vec<String>,
    /// How a text file orders a date such as `03/04/2030`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dates: Option<DateOrder>,
    /// Which mark stands before a fraction in a text file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decimal: Option<DecimalMark>,
}

/// Which of day and month comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum DateOrder {
    /// The day.
    Dmy,
    /// The month.
    Mdy,
}

/// What stands before a fraction. The other mark groups thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum DecimalMark {
    /// As in `1,200.5`.
    Point,
    /// As in `1.200,5`.
    Comma,
}

/// What a contract says of one query's result.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ResultTerms {
    /// The columns that the destination must keep.
    pub keep: Vec<String>,
}

/// How retention is audited.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct AuditTerms {
    /// How many each side gets at sharing, and at each refill.
    pub challenges: u32,
    /// Without it, only auditors open audits.
    pub every: Option<Period>,
    /// From when an audit is opened to its deadline.
    pub answer_within: Period,
    /// How long the destination has to return its mapping.
    pub map_within: Period,
    /// Replaces SHA-256.
    pub verifier: Option<Plugin>,
    /// Without it, SHA-256 challenges.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scheme: Option<Scheme>,
}

/// What each run of a guest may use.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Roughly, WebAssembly instructions.
    pub fuel: u64,
    /// At most 4 GiB.
    pub memory: ByteSize,
    /// By the wall clock, and at most 1 day.
    pub time: Period,
}

/// Such as `512 MiB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ByteSize(pub u64);

impl Terms {
    /// Parses and validates. An error points at its line where it can.
    pub fn from_toml(text: &str) -> Result<Self> {
        let terms: Self = toml::from_str(text).map_err(|error| mistakes::unreadable(&error, text))?;
        terms.validate().map(|()| terms).map_err(|error| mistakes::invalid(error, text))
    }

    /// Who is on that side.
    pub fn party(&self, side: Side) -> &PartyName {
        match side {
            Side::Sender => &self.sender,
            Side::Destination => &self.destination,
        }
    }

    /// None for an auditor, or a stranger.
    pub fn side_of(&self, party: &PartyName) -> Option<Side> {
        Side::BOTH.into_iter().find(|&side| self.party(side) == party)
    }

    /// The sender, the destination and the auditors.
    pub fn members(&self) -> BTreeSet<&PartyName> {
        [&self.sender, &self.destination].into_iter().chain(&self.auditors).collect()
    }

    /// Auditors rely on the verifier, so they must agree to one that is not the default.
    pub fn signers(&self) -> BTreeSet<&PartyName> {
        let auditors = self.auditors.iter().filter(|_| self.audit.verifier.is_some());
        [&self.sender, &self.destination].into_iter().chain(auditors).collect()
    }

    /// Those of the checks, then the verifier.
    pub fn plugins(&self) -> impl Iterator<Item = Plugin> {
        self.check.iter().filter_map(Check::plugin).chain(self.audit.verifier.clone())
    }

    /// The columns that the witness must hold whatever Δ reads, apart from those in checks' conditions.
    pub fn required_columns(&self) -> BTreeMap<&str, BTreeSet<&str>> {
        let mut required = BTreeMap::<_, BTreeSet<_>>::new();
        for (name, relation) in &self.witness {
            required
                .entry(name.as_str())
                .or_default()
                .extend(relation.key.iter().chain(&relation.require).map(String::as_str));
        }
        for (relation, column) in self.check.iter().flat_map(Check::columns) {
            required.entry(relation).or_default().insert(column);
        }
        required
    }

    /// What the destination must keep of the results.
    pub fn kept_columns(&self, results: &Database) -> Result<Database> {
        let kept = results.relations().iter().map(|result| match self.result.get(result.name()) {
            Some(terms) => result.with_columns(terms.keep.iter().map(String::as_str)),
            None => Ok(result.clone()),
        });
        Database::new(kept.collect::<Result<_>>()?)
    }

    /// Those of the parameters' values that a receipt shows.
    pub fn without_secrets(&self, values: &BTreeMap<String, String>) -> BTreeMap<String, String> {
        let mut shown = values.clone();
        shown.retain(|name, _| !self.secrets.contains(name));
        shown
    }

    /// Whether its exchanges start with row audits.
    pub fn is_audited_by_rows(&self) -> bool {
        self.audit.scheme == Some(Scheme::Rows)
    }

    /// How many audits the schedule opens strictly between two times.
    pub fn scheduled_audits(&self, after: Timestamp, before: Timestamp) -> u32 {
        self.audit.every.map_or(0, |every| every.times_between(after, before))
    }

    /// What is legal but will go wrong later.
    pub fn warnings(&self, now: Timestamp) -> Vec<String> {
        let scheduled = self.scheduled_audits(now, now.plus(self.retain));
        let short = (scheduled > self.audit.challenges && !self.is_audited_by_rows()).then(|| {
            let challenges = self.audit.challenges;
            format!("the schedule needs {scheduled} challenges and the contract gives {challenges}: each side must refill them")
        });
        let unwatched = self.auditors.is_empty() && self.audit.every.is_none();
        short
            .into_iter()
            .chain(unwatched.then(|| "with no auditor and no schedule, nothing is ever audited".to_owned()))
            .collect()
    }
}

impl Default for AuditTerms {
    fn default() -> Self {
        Self {
            challenges: 100,
            every: None,
            answer_within: Period::days(3),
            map_within: Period::days(7),
            verifier: None,
            scheme: None,
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { fuel: 2_000_000_000_000, memory: ByteSize(4 * GIB), time: Period::minutes(30) }
    }
}

const BYTE_UNITS: [(&str, u64); 3] = [("GiB", GIB), ("MiB", MIB), ("KiB", KIB)];

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (unit, size) =
            BYTE_UNITS.into_iter().find(|(_, size)| self.0.is_multiple_of(*size)).unwrap_or(("KiB", KIB));
        write!(f, "{} {unit}", self.0.div_ceil(size))
    }
}

impl FromStr for ByteSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bytes = |(unit, size)| text.strip_suffix::<&str>(unit)?.trim().parse::<u64>().ok()?.checked_mul(size);
        BYTE_UNITS.into_iter().find_map(bytes).map(Self).ok_or_else(|| {
            Error::invalid(format!("`{}` is not a size", printable(text, 40)))
                .help("write it in KiB, MiB or GiB, as in `512 MiB`")
        })
    }
}

as_text!(ByteSize, "A size, such as `512 MiB`");
