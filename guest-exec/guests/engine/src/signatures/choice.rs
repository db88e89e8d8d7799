//! Which signature a call means, and which type several values come to.

use super::entry::{Parameter, Signature};
use crate::values::data::ty::{Digits, NUMERIC, TIME, TIMESTAMP, TIMESTAMPTZ, Ty};

struct Candidate {
    signature: Signature,
    parameters: Vec<Parameter>,
}

/// None if none fits, or if several fit equally well. Also gives the type of its `any`.
pub(crate) fn choose(all: Vec<Signature>, args: &[&Ty], is_operator: bool) -> Option<(Signature, Ty)> {
    let fitting = all
        .into_iter()
        .filter_map(|signature| Some(Candidate { parameters: signature.parameters(args.len())?, signature }));
    let mut left: Vec<_> = fitting.filter(|own| own.takes(args)).collect();
    let known: Vec<_> = args.iter().filter(|own| !own.is_unknown()).collect();
    let only_known = known.first().filter(|first| known.iter().all(|own| own.is_like(first)));
    if let Some(known) = only_known.filter(|_| is_operator) {
        keep_best(&mut left, |own| usize::from(own.parameters.iter().all(|to| is_exact(known, to))));
    }
    let count = |own: &Candidate, fits: fn(&Ty, &Parameter) -> bool| {
        args.iter().zip(&own.parameters).filter(|(arg, to)| fits(arg, to)).count()
    };
    keep_best(&mut left, |own| count(own, is_exact));
    keep_best(&mut left, |own| {
        count(own, |arg, to| is_exact(arg, to) || (is_preferred(to) && category(to) == arg.rank().map(|own| own.0)))
    });
    for at in (0..args.len()).filter(|&at| args[at].is_unknown()) {
        keep_best(&mut left, |own| usize::from(category(&own.parameters[at]) == Some('S')));
        if left.iter().all(|own| category(&own.parameters[at]) == category(&left[0].parameters[at])) {
            keep_best(&mut left, |own| usize::from(is_preferred(&own.parameters[at])));
        }
    }
    if let Some(known) = only_known {
        keep_best(&mut left, |own| usize::from(own.takes(&vec![**known; args.len()])));
    }
    // What holds nothing but NULL gives NULL whichever is taken.
    left.truncate(if args.contains(&&Ty::Untyped) { 1 } else { 2 });
    let only = left.pop().filter(|_| left.is_empty())?;
    only.any(args).map(|any| (only.signature, any))
}

/// As for CASE and UNION. It is unknown only if all are NULL.
pub(crate) fn common_type<'t>(types: impl IntoIterator<Item = &'t Ty>) -> Option<Ty> {
    let common = types.into_iter().try_fold(Ty::Untyped, |common, own| both(&common, own))?;
    Some(if common == Ty::Quoted { Ty::Text } else { common })
}

fn both(one: &Ty, other: &Ty) -> Option<Ty> {
    Some(match (one, other) {
        _ if one == other && *one != Ty::Char => one.clone(),
        (Ty::Untyped, own) | (own, Ty::Untyped) if *own != Ty::Char => own.clone(),
        // It may have any scale.
        (Ty::Quoted, Ty::Numeric(_)) | (Ty::Numeric(_), Ty::Quoted) => NUMERIC,
        (Ty::Array(own), Ty::Array(theirs)) => Ty::Array(Box::new(both(own, theirs)?)),
        _ => match (
            one.digits().zip(other.digits()),
            if one.becomes(other) && *other != Ty::Quoted { other } else { one },
        ) {
            (_, Ty::Jsonb) if *one == Ty::Text || *other == Ty::Text => return None,
            (_, wide) if !one.becomes(wide) || !other.becomes(wide) => return None,
            (_, Ty::Int | Ty::BigInt) if one.is_integer() && other.is_integer() => Ty::BigInt,
            (Some(((precision, scale), (theirs, their_scale))), _) => {
                let whole = (i32::from(precision) - i32::from(scale)).max(i32::from(theirs) - i32::from(their_scale));
                let is_even = scale == their_scale
                    && [one, other].iter().all(|own| !matches!(own, Ty::Numeric(Digits::AtMost(..))));
                Ty::Numeric(Digits::holding(whole, scale.max(their_scale).into(), is_even))
            }
            (_, Ty::Numeric(_)) => NUMERIC,
            (_, Ty::Time(_)) => TIME,
            (_, Ty::Timestamp(_)) => TIMESTAMP,
            (_, Ty::TimestampTz(_)) => TIMESTAMPTZ,
            (_, wide) => wide.clone(),
        },
    })
}

impl Candidate {
    fn takes(&self, args: &[&Ty]) -> bool {
        let fits = |(arg, to): (&&Ty, &Parameter)| match to {
            Parameter::Of(to) => arg.becomes(to),
            Parameter::AnyArray => arg.is_unknown() || matches!(arg, Ty::Array(_)),
            Parameter::PrintedItems => matches!(arg, Ty::Array(_) | Ty::Untyped),
            Parameter::Scalar => !matches!(arg, Ty::Array(_) | Ty::Other(_)),
            Parameter::Any | Parameter::Printed => !matches!(arg, Ty::Other(_)),
        };
        args.iter().zip(&self.parameters).all(fits) && self.any(args).is_some()
    }

    /// An array's items are no arrays, and have a type that some argument shows.
    fn any(&self, args: &[&Ty]) -> Option<Ty> {
        let members = args.iter().zip(&self.parameters).filter_map(|(arg, to)| match (arg, to) {
            (Ty::Array(item), Parameter::AnyArray) => Some(&**item),
            (_, Parameter::Any) => Some(*arg),
            _ => None,
        });
        let has_array = self.parameters.contains(&Parameter::AnyArray) || self.signature.result == Parameter::AnyArray;
        let is_shown = !self.parameters.contains(&Parameter::AnyArray)
            || args.iter().any(|arg| matches!(arg, Ty::Array(_) | Ty::Untyped));
        common_type(members).filter(|any| is_shown && !(has_array && matches!(any, Ty::Array(_))))
    }
}

fn keep_best(all: &mut Vec<Candidate>, score: impl Fn(&Candidate) -> usize) {
    let best = all.iter().map(&score).max();
    all.retain(|own| Some(score(own)) == best);
}

fn is_exact(arg: &Ty, to: &Parameter) -> bool {
    match to {
        Parameter::Of(to) => arg.is_like(to),
        Parameter::AnyArray => matches!(arg, Ty::Array(_)),
        _ => false,
    }
}

fn is_preferred(to: &Parameter) -> bool {
    matches!(to, Parameter::Of(Ty::Float | Ty::Text | Ty::TimestampTz(_) | Ty::Interval))
}

fn category(of: &Parameter) -> Option<char> {
    if let Parameter::Of(own) = of { own.rank().map(|(category, _)| category) } else { None }
}
