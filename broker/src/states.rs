//! A table of the legal changes of state. Contracts, exchanges and audits each have one, and ask it before they save.

/// Each line is an event, a state in which it may happen, and the states that may follow.
pub struct Table<S: 'static, E: 'static>(pub &'static [(E, S, &'static [S])]);

impl<S: PartialEq, E: PartialEq> Table<S, E> {
    pub fn allows(&self, event: &E, from: &S) -> bool {
        self.outcomes(event, from).next().is_some()
    }

    pub fn allows_change(&self, event: &E, from: &S, to: &S) -> bool {
        self.outcomes(event, from).any(|outcome| outcome == to)
    }

    fn outcomes(&self, event: &E, from: &S) -> impl Iterator<Item = &S> {
        self.0.iter().filter(move |line| (&line.0, &line.1) == (event, from)).flat_map(|line| line.2)
    }
}
