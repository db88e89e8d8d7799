//! Runs a filter so that a condition such as `isfinite(d)` shields those that compute with `d`.

use datafusion_common::Result;
use datafusion_expr::Filter;
use datafusion_expr::utils::{conjunction, split_conjunction_owned};
use datafusion_physical_plan::filter::FilterExec;

use super::physical::physical;
use super::stream::Stream;
use crate::values::may_refuse;

pub(super) fn filter(node: &Filter, input: Stream) -> Result<Stream> {
    let (late, early) = match may_refuse(&node.predicate) {
        true => split_conjunction_owned(node.predicate.clone()).into_iter().partition(may_refuse),
        false => (Vec::new(), vec![node.predicate.clone()]),
    };
    conjunction(early).into_iter().chain(late).try_fold(input, |rows, condition| {
        Stream::from_operator(&FilterExec::try_new(physical(&condition, node.input.schema())?, rows.into_operator()?)?)
    })
}
