//! The sites of one run, in the order in which they were opened.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::site::{Recorder, Site, Trigger};
use super::sources::Slot;

#[derive(Default)]
pub(crate) struct Graph {
    sites: Vec<Arc<Mutex<Site>>>,
}

impl Graph {
    pub fn add_site(&mut self, slots: Vec<Slot>, trigger: Trigger) -> Recorder {
        let site = Arc::new(Mutex::new(Site::new(slots, trigger)));
        self.sites.push(Arc::clone(&site));
        Recorder::new(self.sites.len() - 1, site)
    }

    pub(super) fn sites(&self) -> Vec<MutexGuard<'_, Site>> {
        self.sites.iter().map(|site| site.lock().unwrap_or_else(PoisonError::into_inner)).collect()
    }
}
