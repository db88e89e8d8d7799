//! Checks: conditions on a witness.

use serde::de::DeserializeOwned;

pub use crate::bindings::constraint::Finding;
use crate::bindings::constraint::{Guest, Verdict};
use crate::settings::parse_settings;
use crate::witness::Row;

/// The host shows no more rows of a finding than this.
const EXAMPLES: usize = 5;

/// A check. It is deserialised from the contract's `settings`.
pub trait Check: DeserializeOwned {
    /// The check passes if this returns `Ok` and reports nothing.
    fn run(self, findings: &mut Findings) -> Result<(), String>;
}

/// What a check found wrong. Only the sender sees it.
#[derive(Default)]
pub struct Findings(Vec<Finding>);

impl Findings {
    /// Counts one more case of `message`, and keeps the rows of the first few as examples.
    pub fn report(&mut self, message: &str, rows: impl IntoIterator<Item = Row>) {
        let at = self.0.iter().position(|finding| finding.message == message).unwrap_or_else(|| {
            self.0.push(Finding { message: message.to_owned(), count: 0, rows: Vec::new() });
            self.0.len() - 1
        });
        let finding = &mut self.0[at];
        finding.count += 1;
        finding.rows.extend(rows.into_iter().take(EXAMPLES - finding.rows.len()));
    }
}

impl<C: Check> Guest for C {
    fn check(settings: String) -> Verdict {
        let mut findings = Findings::default();
        if let Err(message) = parse_settings::<C>(&settings).and_then(|check| check.run(&mut findings)) {
            findings.0.push(Finding { message, count: 0, rows: Vec::new() });
        }
        Verdict { passed: findings.0.is_empty(), findings: findings.0 }
    }
}

/// Makes a [`Check`] the component's entry point.
#[macro_export]
macro_rules! export_check {
    ($check:ident) => {
        $crate::bindings::constraint::export_constraint_world!($check);
    };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(serde::Deserialize)]
    struct Reports {
        cases: u32,
    }

    impl Check for Reports {
        fn run(self, findings: &mut Findings) -> Result<(), String> {
            (0..self.cases).for_each(|ordinal| findings.report("wrong", [Row { relation: 0, ordinal }]));
            Ok(())
        }
    }

    #[test]
    fn a_check_that_reports_nothing_passes() {
        assert!(Reports::check(r#"{ "cases": 0 }"#.to_owned()).passed);
    }

    #[test]
    fn every_case_is_counted_and_the_first_few_are_kept() {
        let verdict = Reports::check(r#"{ "cases": 9 }"#.to_owned());
        assert!(!verdict.passed);
        assert_eq!(verdict.findings.iter().map(|finding| finding.count).collect::<Vec<_>>(), [9]);
        assert_eq!(verdict.findings[0].rows.iter().map(|row| row.ordinal).collect::<Vec<_>>(), [0, 1, 2, 3, 4]);
    }

    #[test]
    fn settings_that_do_not_fit_fail_the_check() {
        let verdict = Reports::check("{}".to_owned());
        assert!(!verdict.passed);
        assert!(verdict.findings[0].message.starts_with("the settings are not valid: missing field `cases`"));
    }
}
