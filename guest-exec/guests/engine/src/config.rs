//! DataFusion's settings, which planning and running share.

use std::sync::{Arc, LazyLock};

use datafusion_common::config::ConfigOptions;

pub(crate) fn config() -> &'static Arc<ConfigOptions> {
    static CONFIG: LazyLock<Arc<ConfigOptions>> = LazyLock::new(|| {
        let mut config = ConfigOptions::new();
        // As in PostgreSQL: `0.07` is exact, so that it compares with money as it reads.
        config.sql_parser.parse_float_as_decimal = true;
        config.sql_parser.map_string_types_to_utf8view = false;
        config.sql_parser.collect_spans = true;
        Arc::new(config)
    });
    &CONFIG
}
