//! Syntax that DataFusion parses and then drops. Running it would answer another question than the one signed.
//!
//! Each function returns the keywords of the clauses that it finds.

use datafusion_sql::sqlparser::ast::{
    CastKind, Expr, Function, FunctionArgumentClause, FunctionArguments, GroupByExpr, LimitClause, Query, Select,
    SelectItem, SelectModifiers, SetExpr, TableAlias, TableFactor, WindowType,
};

use super::functions::functions;

fn present<const N: usize>(clauses: [(bool, &'static str); N]) -> Vec<&'static str> {
    clauses.into_iter().filter_map(|(found, keyword)| found.then_some(keyword)).collect()
}

pub(super) fn in_query(query: &Query) -> Vec<&'static str> {
    let order = query.order_by.as_ref();
    let limit_by =
        matches!(&query.limit_clause, Some(LimitClause::LimitOffset { limit_by, .. }) if !limit_by.is_empty());
    present([
        (!query.locks.is_empty() || query.for_clause.is_some(), "FOR"),
        (query.settings.is_some(), "SETTINGS"),
        (query.format_clause.is_some(), "FORMAT"),
        (order.is_some_and(|order| order.interpolate.is_some()), "INTERPOLATE"),
        (limit_by, "LIMIT BY"),
        (matches!(*query.body, SetExpr::Table(_)), "TABLE"),
        (query.with.iter().flat_map(|with| &with.cte_tables).any(|cte| has_types(Some(&cte.alias))), "AS (name type)"),
    ])
}

pub(super) fn in_select(select: &Select) -> Vec<&'static str> {
    let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = &select.group_by;
    let ilike = |item: &SelectItem| match item {
        SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) => options.opt_ilike.is_some(),
        _ => false,
    };
    present([
        (select.prewhere.is_some(), "PREWHERE"),
        (!select.connect_by.is_empty(), "CONNECT BY"),
        (!select.distribute_by.is_empty(), "DISTRIBUTE BY"),
        (select.exclude.is_some(), "EXCLUDE"),
        (select.value_table_mode.is_some(), "AS STRUCT"),
        (select.select_modifiers.as_ref().is_some_and(SelectModifiers::is_any_set), "SELECT modifier"),
        (!modifiers.is_empty(), "GROUP BY … WITH"),
        (select.projection.iter().any(ilike), "ILIKE"),
        (select.from.iter().flat_map(|from| &from.joins).any(|join| join.global), "GLOBAL"),
    ])
}

pub(super) fn in_table(table: &TableFactor) -> Vec<&'static str> {
    match table {
        TableFactor::Table {
            alias,
            args,
            with_hints,
            version,
            with_ordinality,
            partitions,
            json_path,
            sample,
            index_hints,
            name: _,
        } => present([
            (sample.is_some(), "TABLESAMPLE"),
            (version.is_some(), "AS OF"),
            (*with_ordinality, "WITH ORDINALITY"),
            (!partitions.is_empty(), "PARTITION"),
            (!with_hints.is_empty() || !index_hints.is_empty(), "WITH (hint)"),
            (json_path.is_some(), "a path after a table"),
            (args.as_ref().is_some_and(|args| args.settings.is_some()), "SETTINGS"),
            (has_types(alias.as_ref()), "AS (name type)"),
        ]),
        TableFactor::Derived { sample, alias, .. } => {
            present([(sample.is_some(), "TABLESAMPLE"), (has_types(alias.as_ref()), "AS (name type)")])
        }
        _ => Vec::new(),
    }
}

pub(super) fn in_expr(expr: &Expr, is_as_released: bool) -> Vec<&'static str> {
    match expr {
        Expr::Function(Function { over: Some(WindowType::WindowSpec(spec)), .. })
            if is_as_released && spec.window_name.is_some() =>
        {
            vec!["OVER (name …)"]
        }
        Expr::Function(function) => in_call(function),
        Expr::Collate { .. } => vec!["COLLATE"],
        Expr::Cast {
            kind: CastKind::Cast | CastKind::DoubleColon | CastKind::TryCast | CastKind::SafeCast,
            data_type,
            ..
        } => {
            // The length would cut the text in other databases, and a contract may rely on that to mask it.
            let name = data_type.to_string().to_uppercase();
            let is_text = ["CHAR", "STRING", "TEXT", "BINARY"].iter().any(|word| name.contains(word));
            present([(is_as_released && is_text && name.contains('('), "CAST to a length")])
        }
        _ => Vec::new(),
    }
}

fn in_call(call: &Function) -> Vec<&'static str> {
    let name = call.name.to_string().to_lowercase();
    let scalar =
        functions().scalar.contains_key(&name) || functions().higher_order.contains_key(&name) || name == "unnest";
    let ranks = call.over.is_some() && functions().window.contains_key(&name);
    let (distinct, clauses) = match &call.args {
        FunctionArguments::List(list) => (list.duplicate_treatment.is_some(), list.clauses.as_slice()),
        _ => (false, [].as_slice()),
    };
    let treats_nulls = call.null_treatment.is_some()
        || clauses.iter().any(|clause| matches!(clause, FunctionArgumentClause::IgnoreOrRespectNulls(_)));
    let picks_a_value = ["lag", "lead", "first_value", "last_value", "nth_value", "array_agg"].contains(&name.as_str());
    present([
        (call.parameters != FunctionArguments::None, "a second argument list"),
        (matches!(call.args, FunctionArguments::Subquery(_)), "a bare subquery as an argument"),
        (scalar && call.over.is_some(), "OVER"),
        ((scalar || ranks) && call.filter.is_some(), "FILTER"),
        ((scalar || ranks) && distinct, "DISTINCT"),
        (scalar && !call.within_group.is_empty(), "WITHIN GROUP"),
        (scalar && clauses.iter().any(|clause| matches!(clause, FunctionArgumentClause::OrderBy(_))), "ORDER BY"),
        (treats_nulls && !picks_a_value, "IGNORE NULLS"),
    ])
}

fn has_types(alias: Option<&TableAlias>) -> bool {
    alias.is_some_and(|alias| alias.columns.iter().any(|column| column.data_type.is_some()))
}
