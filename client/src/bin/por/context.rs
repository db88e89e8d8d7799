//! What commands need from their surroundings.

use std::io::IsTerminal;
use std::time::Duration;

use indicatif::ProgressBar;
use por_client::Party;
use por_client::identity::home::Home;
use por_client::witness::Workbench;
use por_guest_exec::Compiler;
use por_protocol::{Error, Result};

pub struct Context {
    pub json: bool,
    /// Only on a terminal.
    spinner: Option<ProgressBar>,
}

impl Context {
    pub fn new(json: bool) -> Self {
        Self { json, spinner: std::io::stderr().is_terminal().then(ProgressBar::new_spinner) }
    }

    pub fn party(&self) -> Result<Party> {
        Party::connect(Home::from_environment()?)
    }

    pub fn compiler(&self) -> Result<Compiler> {
        std::env::current_exe().map(Workbench::compiler).map_err(Error::internal)
    }

    pub fn bench(&self) -> Result<Workbench> {
        let spinner = self.spinner.clone();
        Workbench::new(self.compiler()?, move |step| {
            if let Some(spinner) = &spinner {
                spinner.reset();
                spinner.set_message(step.to_owned());
                spinner.enable_steady_tick(Duration::from_millis(120));
            }
        })
    }

    /// Prints a line before the command has ended.
    pub fn say(&self, line: &str) {
        self.clear_progress();
        crate::report::print(line);
    }

    pub fn clear_progress(&self) {
        self.spinner.iter().for_each(ProgressBar::finish_and_clear);
    }
}
