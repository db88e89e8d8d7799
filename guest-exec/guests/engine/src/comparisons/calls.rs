//! What each operator and function compares, and which of its arguments it hands on unchanged.

use datafusion_expr::Operator;

use super::operand::Compared::{self, Equality, Order, Pattern};
use super::operand::{Found, Operand, any_of, computed};

pub(super) fn compared_by(op: Operator) -> Option<Compared> {
    use Operator as O;
    match op {
        O::Eq | O::NotEq | O::IsDistinctFrom | O::IsNotDistinctFrom | O::AtArrow | O::ArrowAt => Some(Equality),
        O::Lt | O::LtEq | O::Gt | O::GtEq => Some(Order),
        O::LikeMatch | O::NotLikeMatch | O::RegexMatch | O::RegexNotMatch => Some(Pattern),
        _ => None,
    }
}

/// Notes the comparisons that a scalar, aggregate or window function makes, and returns its value.
pub(super) fn call(name: &str, args: &[Operand], found: &mut Found) -> Operand {
    let at = |position: usize| args.get(position).cloned().unwrap_or_default();
    match name {
        "equality" | "@>" | "<@" | "&&" | "nullif" | "array_has" | "array_has_all" | "array_has_any"
        | "array_position" | "array_positions" | "array_remove" | "array_remove_n" | "array_remove_all"
        | "array_replace" | "array_replace_n" | "array_replace_all" | "map_extract" => {
            found.between(Equality, &at(0), &at(1))
        }
        "array_union" | "array_intersect" | "array_except" => found.among(Equality, &any_of(args)),
        "array_distinct" | "approx_distinct" | "map" => found.among(Equality, &at(0)),
        "order" => found.between(Order, &at(0), &at(1)),
        "greatest" | "least" => found.among(Order, &any_of(args)),
        "min" | "max" | "median" | "approx_median" | "array_min" | "array_max" | "array_sort" => {
            found.among(Order, &at(0));
        }
        "like" | "similar" | "~" | "regexp_like" | "regexp_match" | "regexp_count" | "regexp_instr" => {
            found.between(Pattern, &at(0), &at(1))
        }
        _ if name.contains("percentile") => found.among(Order, &at(0)),
        _ => {}
    }
    match name {
        "coalesce" | "nvl" | "greatest" | "least" | "make_array" | "struct" | "map" | "arrays_zip" | "array_append"
        | "array_prepend" | "array_concat" | "array_union" | "array_intersect" | "array_transform" => any_of(args),
        "array_cat" | "mode" => any_of(args),
        "percentile_disc" => at(1),
        "nvl2" => any_of(args.iter().skip(1)),
        "named_struct" => any_of(args.iter().skip(1).step_by(2)),
        "lag" | "lead" | "array_resize" | "array_replace" | "array_replace_n" | "array_replace_all" => {
            any_of([&at(0), &at(2)])
        }
        "convert" | "unnest" | "nullif" | "min" | "max" | "median" | "first_value" | "last_value" | "nth_value"
        | "any_value" | "array_agg" | "get_field" | "with_metadata" | "flatten" | "map_entries" | "map_extract"
        | "map_keys" | "map_values" | "array_any_value" | "array_compact" | "array_distinct" | "array_element"
        | "array_except" | "array_filter" | "array_first" | "array_max" | "array_min" | "array_pop_back"
        | "array_pop_front" | "array_remove" | "array_remove_n" | "array_remove_all" | "array_repeat"
        | "array_reverse" | "array_slice" | "array_sort" => at(0),
        _ => computed(),
    }
}
