//! One rule for each kind of operator. A rule turns DataFusion's operator into a plan that gives
//! the same rows, each with references to what it was made from.
//!
//! | Operator | Rule | Contributors of an output row |
//! |---|---|---|
//! | scan, VALUES | `leaves` | The row itself; none. |
//! | filter, projection, sort, UNNEST | `row_wise` | The input row's. |
//! | join | `join` | Both input rows'. A padded side gives none. |
//! | aggregate, DISTINCT | `aggregate` | Those of every row in its group. |
//! | UNION, INTERSECT, EXCEPT | `sets` | Those of its group; none from EXCEPT's right side. |
//! | EXISTS, IN, ANY, ALL, scalar | `subquery` | Also the matching rows', unless a filter negates it. |
//! | CASE | `branches` | Only those of the subqueries that the row reaches. |
//! | window, DISTINCT ON | `window` | Those of its partition. |
//! | LIMIT, OFFSET | `limit` | Its own. |
//!
//! A rule that needs its input whole runs it there and then, so DataFusion's optimiser only ever
//! sees scans, filters, projections, joins, unions and aggregates.

mod aggregate;
mod branches;
mod correlation;
mod dispatch;
mod expr;
mod join;
mod leaves;
mod limit;
mod row_wise;
mod scope;
mod sets;
mod subquery;
mod traced;
mod tracer;
mod window;

pub(crate) use dispatch::Outcome;
pub(crate) use traced::Sufficiency;
pub(crate) use tracer::Tracer;
