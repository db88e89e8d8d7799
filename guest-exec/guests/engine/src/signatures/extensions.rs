//! DataFusion's functions that may run, with DataFusion's meaning. One whose name is in the table too only gets the
//! calls that no signature there takes.

const NAMES: &str = "acosh any_value approx_distinct approx_median approx_percentile_cont \
    approx_percentile_cont_with_weight array_add array_agg array_any_value array_append array_avg array_compact array_concat \
    array_dims array_distance array_distinct array_element array_except array_has array_has_all array_has_any array_intersect \
    array_max array_min array_ndims array_normalize array_pop_back array_pop_front array_position array_prepend array_product \
    array_remove_all array_remove_n array_repeat array_replace_all array_replace_n array_resize array_reverse array_scale \
    array_slice array_sort array_subtract array_sum array_union arrays_zip arrow_cast arrow_try_cast arrow_typeof asinh atanh cardinality \
    contains cosine_distance cot date_bin digest empty encode ends_with find_in_set first_value flatten from_unixtime get_field \
    inner_product isnan iszero last_value levenshtein log log2 make_array map map_entries map_extract map_keys map_values median \
    named_struct nanvl nth_value range regexp_count regexp_instr round sha224 sha256 sha384 sha512 signum struct substr_index to_char \
    to_date to_local_time to_time to_timestamp to_timestamp_micros to_timestamp_millis to_timestamp_nanos \
    to_timestamp_seconds to_unixtime trunc";

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    NAMES.split(' ')
}

/// `name` is the function's own, and not an alias.
pub(crate) fn is_extension(name: &str) -> bool {
    names().any(|own| own == name)
}
