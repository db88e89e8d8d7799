//! Values that must have one type: those that are compared, and those of which one is chosen.

use std::mem::take;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion_common::{DFSchema, Result};
use datafusion_expr::type_coercion::binary::comparison_coercion;
use datafusion_expr::{Expr, ExprSchemable};

use super::casts;
use crate::values::kernels::interval::{self, has_fields, is_span};
use crate::values::kernels::interval_text;
use crate::values::kernels::moment::{self, is_moment};
use crate::values::kernels::span::INTERVAL;

pub(crate) type Peer<'e> = (&'e mut Expr, DataType);

pub(super) fn typed<'e>(exprs: impl IntoIterator<Item = &'e mut Expr>, schema: &DFSchema) -> Result<Vec<Peer<'e>>> {
    exprs.into_iter().map(|expr| expr.get_type(schema).map(|own| (expr, own))).collect()
}

/// Brings moments to a type that holds them all, and reads text among intervals as one.
pub(crate) fn unite(mut peers: Vec<Peer<'_>>) -> Result<()> {
    read_text(&mut peers)?;
    match common_moment(&peers) {
        Some(common) => convert(peers, &common),
        None => {
            if peers.iter().any(|(_, own)| is_moment(own)) {
                peers.into_iter().for_each(|(peer, own)| *peer = moment::finite(take(peer), &own));
            }
            Ok(())
        }
    }
}

/// Replaces values by ones that DataFusion compares rightly.
pub(super) fn compare(mut peers: Vec<Peer<'_>>) -> Result<()> {
    peers.iter().try_for_each(|(_, own)| interval::refuse_nested(own))?;
    read_text(&mut peers)?;
    if need_lengths(&peers) {
        peers.into_iter().for_each(|(peer, _)| *peer = interval::length(take(peer)));
        return Ok(());
    }
    match type_of_the_columns(&peers) {
        Some(own) => convert(peers, &own),
        None => unite(peers),
    }
}

/// Whether these are intervals that Arrow would compare field by field.
pub(super) fn need_lengths(peers: &[Peer<'_>]) -> bool {
    let known = || peers.iter().map(|(_, own)| own).filter(|own| !own.is_null());
    known().all(is_span) && known().any(|own| has_fields(own) || Some(own) != known().next())
}

/// Gives text among intervals, and literal text among timestamps, the type of its peers.
pub(super) fn read_text(peers: &mut [Peer<'_>]) -> Result<()> {
    let has_span = peers.iter().any(|(_, own)| is_span(own));
    let timestamp =
        peers.iter().map(|(_, own)| moment::nominal(own)).find(|own| is_moment(own) && *own != DataType::Date32);
    for (peer, own) in peers.iter_mut().filter(|(_, own)| own.is_string()) {
        if has_span {
            (**peer, *own) = (interval_text::from_text(take(*peer), false)?, INTERVAL);
        } else if let Some(timestamp) = timestamp.as_ref().filter(|_| peer.as_literal().is_some()) {
            **peer = casts::timestamp_from_text(take(*peer), &moment::in_unit(timestamp, TimeUnit::Nanosecond), false)?;
            *own = peer.get_type(&DFSchema::empty())?;
        }
    }
    Ok(())
}

/// DataFusion's common type, made wide if it would not hold every peer.
fn common_moment(peers: &[Peer<'_>]) -> Option<DataType> {
    let known = || peers.iter().map(|(_, own)| own).filter(|own| !own.is_null());
    let first = known().find(|own| is_moment(own))?;
    if known().all(|own| own == first) {
        return Some(first.clone());
    }
    let common = known().try_fold(moment::nominal(first), |common, own| {
        comparison_coercion(&common, &moment::nominal(own)).filter(|_| is_moment(own) || own.is_string())
    })?;
    Some(if moment::is_nanoseconds(&common) || known().any(moment::is_wide) { moment::wide(&common) } else { common })
}

/// The one type of the moments that vary, if it holds the literals too. Then no row needs converting.
fn type_of_the_columns(peers: &[Peer<'_>]) -> Option<DataType> {
    let (_, varying) = peers.iter().find(|(peer, own)| peer.as_literal().is_none() && is_moment(own))?;
    let fits = |(peer, own): &Peer<'_>| match peer.as_literal() {
        Some(_) if is_moment(own) => moment::convert(Expr::clone(peer), own, varying).as_literal().is_some(),
        _ => own == varying || own.is_null(),
    };
    peers.iter().all(fits).then(|| varying.clone())
}

pub(super) fn convert(peers: Vec<Peer<'_>>, to: &DataType) -> Result<()> {
    for (peer, own) in peers {
        *peer = match own.is_string() {
            true => casts::from_text(take(peer), to, false)?,
            false => moment::convert(take(peer), &own, to),
        };
    }
    Ok(())
}
