//! Queries, run in the real guest: results, provenance, and refusals.

use std::collections::BTreeMap;

use por_client::data::Data;
use por_client::witness::Job;
use por_pipeline::Witness;
use por_protocol::Result;
use por_protocol::contract::Terms;
use serde_json::json;

use crate::support::*;

const SHOP: [(&str, &str); 3] = [
    ("people", "id,name,state\n1,ann,CA\n2,ben,CA\n3,cy,NY\n4,di,\n5,ed,TX\n"),
    ("buys", "id,person,amount\n10,1,5\n11,1,7\n12,2,20\n13,3,1\n14,,9\n"),
    ("Visits", "id,Day,Count,_row\n1,2030-01-31,2,7\n2,2030-02-01,3,8\n"),
];

/// Every relation's key is `id`.
pub fn derive(folder: &std::path::Path, queries: &[&str]) -> Result<Witness> {
    let names = files_under(folder).into_iter().map(|file| file.file_stem().unwrap().to_string_lossy().into_owned());
    let witness: BTreeMap<_, _> = names.map(|name| (name, json!({ "key": ["id"] }))).collect();
    let queries: BTreeMap<_, _> = queries.iter().enumerate().map(|(number, sql)| (format!("q{number}"), sql)).collect();
    let terms: Terms = serde_json::from_value(json!({ "name": "t", "sender": "a", "destination": "b", "retain": "1 day", "queries": queries, "witness": witness })).unwrap();
    let (parameters, no_plugins) = (BTreeMap::new(), |_| unreachable!());
    bench().derive(
        Job::new(&terms, &parameters, &no_plugins)?,
        &mut Data::open(&folder.to_string_lossy())?,
        |_, witness| Ok(witness),
    )
}

fn over(tables: &[(&str, &str)], queries: &[&str]) -> Result<Witness> {
    let folder = tempfile::tempdir().unwrap();
    tables.iter().for_each(|(name, text)| write(folder.path().join(format!("{name}.csv")), text));
    derive(folder.path(), queries)
}

/// Each row of the first result as `values <- contributors`, and last the context.
pub fn explained(witness: &Witness) -> Vec<String> {
    let (evidence, provenance) = (&witness.evidence, &witness.evidence.provenance);
    let id = |node: u32| {
        let (row, relations) = (provenance.row(node), evidence.witness.relations());
        let relation = &relations[row.relation as usize];
        format!(" {}{}", &relation.name()[..1], relation.key_of(row.ordinal as usize).unwrap()[0])
    };
    let rows = rows_of(evidence.results.relations()[0].rows()).into_iter().zip(provenance.sets_of(0));
    let rows = rows.map(|(values, set)| {
        format!(
            "{} <-{}",
            values.split_once('|').unwrap().1,
            provenance.backward([set]).contributors.into_iter().map(id).collect::<String>()
        )
    });
    let context: String = (!&provenance.shared()).set_indices().map(|node| id(node as u32)).collect();
    rows.chain((!context.is_empty()).then(|| format!("context{context}"))).collect()
}

#[test]
fn each_operator_cites_what_the_table_of_rules_says() {
    let cases: &[(&str, &[&str])] = &[
        (
            "SELECT name FROM people WHERE id = ANY (SELECT person FROM buys WHERE amount > 6)",
            &["ann <- b11 p1", "ben <- b12 p2"],
        ),
        ("SELECT id FROM buys WHERE amount >= ALL (SELECT amount FROM buys)", &["12 <- b12"]),
        (
            "SELECT name, id IN (SELECT person FROM buys) FROM people WHERE id IN (3, 4)",
            &["cy|true <- b13 p3", "di|NULL <- p4", "context b14"],
        ),
        (
            "SELECT name FROM people p WHERE id = 2 AND (state = 'CA' OR NOT EXISTS (SELECT 1 FROM buys WHERE person = p.id))",
            &["ben <- p2"],
        ),
        (
            "SELECT name FROM people p LEFT SEMI JOIN buys b ON b.person = p.id AND amount < 6",
            &["ann <- b10 p1", "cy <- b13 p3"],
        ),
        ("SELECT name FROM people p LEFT ANTI JOIN buys b ON b.person = p.id", &["di <- p4", "ed <- p5"]),
        (
            "SELECT name, amount FROM buys b RIGHT JOIN people p ON b.person = p.id WHERE p.id > 2 AND p.id < 5",
            &["cy|1 <- b13 p3", "di|NULL <- p4"],
        ),
        (
            "SELECT name, most FROM people p, LATERAL (SELECT amount AS most FROM buys WHERE person = p.id ORDER BY 1 DESC LIMIT 1) l WHERE id = 1",
            &["ann|7 <- b11 p1"],
        ),
        (
            "SELECT id, (SELECT count(*) FROM buys c WHERE c.amount > b.amount) FROM buys b WHERE id IN (12, 14)",
            &["12|0 <- b12", "14|1 <- b12 b14"],
        ),
        (
            "SELECT name FROM people p WHERE EXISTS (SELECT 1 FROM buys b WHERE EXISTS (SELECT 1 FROM buys c WHERE c.person = p.id AND b.amount = c.amount + 2))",
            &["ann <- b10 b11 b14 p1"],
        ),
        (
            "SELECT state, grouping(state), count(DISTINCT name) FILTER (WHERE id > 1) FROM people WHERE id < 4 GROUP BY CUBE (state)",
            &["CA|0|1 <- p1 p2", "NY|0|1 <- p3", "NULL|1|2 <- p1 p2 p3"],
        ),
        (
            "SELECT DISTINCT ON (person) amount FROM buys WHERE person = 1 ORDER BY person, amount DESC",
            &["7 <- b10 b11"],
        ),
        (
            "SELECT amount - lag(amount) OVER (PARTITION BY person ORDER BY id) FROM buys WHERE person = 1",
            &["2 <- b10 b11", "NULL <- b10 b11"],
        ),
        ("SELECT person FROM buys WHERE id < 13 EXCEPT ALL SELECT id FROM people", &["1 <- b10 b11", "context p1"]),
        ("SELECT unnest([id, -id]) FROM people WHERE id = 1", &["-1 <- p1", "1 <- p1"]),
        (
            "SELECT name, n FROM people, (VALUES (1, 'x'), (5, 'y')) v (id, n) WHERE people.id = v.id",
            &["ann|x <- p1", "ed|y <- p5"],
        ),
        ("SELECT name FROM people ORDER BY name DESC OFFSET 1 ROW FETCH FIRST 1 ROW ONLY", &["di <- p4", "context p5"]),
        ("SELECT day, count(count) FROM visits WHERE \"Count\" > 2 GROUP BY 1", &["2030-02-01|1 <- V2"]),
        ("SELECT 1 + 1", &["2 <-"]),
        (
            "SELECT CASE WHEN id NOT IN (SELECT person FROM buys WHERE person > 2) THEN name END FROM people WHERE id IN (2, 3)",
            &["ben <- p2", "NULL <- b13 p3"],
        ),
        ("SELECT name FROM (SELECT id, name, count(*) OVER () AS unused FROM people) s WHERE id = 1", &["ann <- p1"]),
        (
            "SELECT CASE WHEN id = 1 THEN 0 ELSE (SELECT max(amount) FROM buys WHERE id = 12) END FROM people WHERE id < 3",
            &["0 <- p1", "20 <- b12 p2"],
        ),
    ];
    for (sql, expected) in cases {
        assert_eq!(
            explained(&over(&SHOP, &[sql]).unwrap_or_else(|error| panic!("{sql}: {error}"))),
            *expected,
            "{sql}"
        );
    }
}

#[test]
fn what_datafusion_alone_gets_wrong_is_right_or_refused() {
    let table = [("t", "id,g,f,big\n1,a,1.0e-20,9223372036854775807\n2,a,1.0e20,1\n3,,NaN,-2\n")];
    let rows =
        |sql| over(&table, &[sql]).map(|witness| rows_of(witness.evidence.results.relations()[0].rows()).join(" "));
    for (sql, expected) in [
        ("SELECT g, count(*) FROM t GROUP BY ROLLUP (g) HAVING g IS NOT NULL", "1|a|2"),
        ("SELECT * FROM (SELECT count(*) AS n, 1 AS k FROM t) WHERE k = 0", ""),
        ("SELECT id FROM t WHERE f > 0.0 AND f < 1e300", "1|1 2|2"),
        ("SELECT id FROM t WHERE f IN (0.0, 0.5) OR f BETWEEN 0.0 AND 0.0 OR coalesce(f, 0.5) = 0", ""),
        ("SELECT f FROM t WHERE id = 1 UNION ALL SELECT 0.5", "1|1e-20 2|0.5"),
        ("SELECT sum(big), -min(big) * 2 FROM t", "1|9223372036854775806|4"),
        ("SELECT a.id FROM t a SEMI JOIN t b ON a.id = b.id + 2", "1|3"),
        ("SELECT id FROM (SELECT 4 AS id) a FULL JOIN t b USING (id)", "1|1 2|2 3|3 4|4"),
        ("SELECT * FROM (SELECT 4 AS id) z LEFT JOIN (SELECT id, g FROM t) a USING (id)", "1|4|NULL"),
        ("SELECT CAST(g || 'b' AS CHARACTER VARYING(1)) FROM t WHERE id = 1", "1|a"),
    ] {
        assert_eq!(rows(sql).unwrap(), expected, "{sql}");
    }
    for (sql, cause) in [
        ("SELECT big + 1 FROM t", "verflow"),
        ("SELECT 9223372036854775807 * 2", "verflow"),
        ("SELECT sum(big) FROM t WHERE id < 3", "out of range"),
        ("SELECT sum(big) OVER (ORDER BY id) FROM t", "out of range"),
    ] {
        assert_holds(rows(sql).unwrap_err(), cause);
    }
}

#[test]
fn one_querys_rows_can_make_another_need_context() {
    let alone = "SELECT name FROM people p WHERE state = 'CA' OR state = 'TX' EXCEPT SELECT name FROM people p JOIN buys b ON b.person = p.id";
    assert_eq!(explained(&over(&SHOP, &[alone]).unwrap()), ["ed <- p5"]);
    assert_eq!(
        explained(&over(&SHOP, &[alone, "SELECT name FROM people WHERE id = 2"]).unwrap()),
        ["ed <- p5", "context b12"]
    );
}

#[test]
fn a_witness_holds_only_the_columns_that_are_needed() {
    for (sql, expected) in [
        ("WITH everything AS (SELECT * FROM people) SELECT state FROM everything", "people: id state"),
        (
            "SELECT name FROM people p WHERE EXISTS (SELECT * FROM buys WHERE person = p.id)",
            "buys: id person; people: id name",
        ),
        ("SELECT count(*) FROM buys", "buys: id"),
        ("SELECT * EXCEPT (name) FROM people", "people: id name state"),
        ("WITH unused AS (SELECT amount FROM buys) SELECT name FROM people", "buys: id amount; people: id name"),
    ] {
        let kept = over(&SHOP, &[sql]).unwrap().kept;
        assert_eq!(
            kept.iter()
                .map(|kept| format!("{}: {}", kept.relation, kept.columns.join(" ")))
                .collect::<Vec<_>>()
                .join("; "),
            expected,
            "{sql}"
        );
    }
}

#[test]
fn a_set_that_feeds_many_rows_is_stored_once() {
    const ROWS: usize = 5000;
    let table: String = (0..ROWS).map(|row| format!("{row},{}\n", row % 7)).collect();
    for sql in [
        "SELECT id, (SELECT avg(v) FROM t) FROM t",
        "SELECT id, sum(v) OVER (ORDER BY id) FROM t",
        "SELECT id FROM t WHERE v IN (SELECT v FROM t)",
    ] {
        let witness = over(&[("t", &format!("id,v\n{table}"))], &[sql]).unwrap();
        let provenance = &witness.evidence.provenance;
        assert!(provenance.backward([provenance.sets_of(0).start]).contributors.len() >= ROWS / 7, "{sql}");
        assert!(provenance.memory_size() < 40 * ROWS && provenance.to_bytes().unwrap().len() < 4 * ROWS, "{sql}");
    }
}

#[test]
fn a_plan_that_is_provably_safe_is_not_replayed() {
    let replays = |sql| over(&SHOP, &[sql]).unwrap().replays;
    assert_eq!(replays("SELECT state, sum(amount) FROM people p JOIN buys ON person = p.id GROUP BY 1"), 0);
    assert_eq!(
        replays("SELECT state, sum(amount) FROM people p JOIN buys ON person = p.id GROUP BY 1 HAVING count(*) > 1"),
        1
    );
}

#[test]
fn what_cannot_be_replayed_is_refused_and_underlined_wherever_it_hides() {
    for (sql, rule, underlined) in [
        ("SELECT name FROM people ORDER BY (SELECT max(Random()) FROM buys)", "immutable-functions", "Random"),
        ("WITH unused AS (SELECT now()) SELECT 1", "immutable-functions", "now"),
        ("SELECT CASE WHEN false THEN today() END", "immutable-functions", "today"),
        ("SELECT sum(id) FILTER (WHERE uuid() > '') FROM people", "immutable-functions", "uuid"),
        ("SELECT (SELECT name FROM people LIMIT 1) ORDER BY 1 LIMIT 1", "ordered-limit", "LIMIT"),
        ("SELECT name FROM people OFFSET 2", "ordered-limit", "OFFSET"),
        ("SELECT string_agg(name, ',') FROM people", "ordered-aggregate", "string_agg"),
        ("WITH RECURSIVE r AS (SELECT 1 AS n UNION ALL SELECT n FROM r) SELECT * FROM r", "no-recursion", "RECURSIVE"),
        ("DELETE FROM people", "queries-only", "DELETE"),
        ("EXPLAIN SELECT 1", "queries-only", "EXPLAIN"),
        ("SELECT name INTO other FROM people", "queries-only", "INTO"),
        ("SELECT name FROM people TABLESAMPLE BERNOULLI (10)", "no-ignored-syntax", "TABLESAMPLE"),
        ("SELECT name FROM people FOR UPDATE", "no-ignored-syntax", "FOR"),
        ("SELECT name FROM people PREWHERE id = 1", "no-ignored-syntax", "PREWHERE"),
        ("SELECT abs(id) FILTER (WHERE id > 1) FROM people", "no-ignored-syntax", "FILTER"),
    ] {
        let refusal = over(&SHOP, &[sql]).err().unwrap_or_else(|| panic!("{sql} ran"));
        assert_holds(&refusal.message, &format!("denied by pack `baseline`, rule `{rule}`"));
        let excerpt = refusal.excerpt.unwrap();
        let (text, marks) = excerpt.split_once('\n').unwrap();
        assert_eq!(
            text.chars().zip(marks.chars()).filter(|(_, mark)| *mark == '^').map(|(c, _)| c).collect::<String>(),
            underlined,
            "{sql}"
        );
        assert!(refusal.help.is_some());
    }
}

#[test]
fn mistakes_get_a_clear_message() {
    let sum = |terms: usize| format!("SELECT {} FROM people WHERE id = 1", vec!["id"; terms].join(" + "));
    for (sql, cause) in [
        ("SELECT * FROM visits", "a column called `_row`, which is reserved"),
        ("SELECT nmae FROM people", "there is no column `nmae`"),
        ("SELECT 1 FROM peeple", "there is no relation `peeple`"),
        ("SELECT name FROM people WHERE", "syntax error"),
        ("SELECT 1; SELECT 2", "the text holds 2 statements"),
        ("SELECT $since", "the parameter `$since` has no value"),
        ("SELECT (SELECT name FROM people)", "gave more than one row"),
        ("SELECT 1 / (id - 1) FROM people", "division by zero"),
        (&sum(3000), "more than 1000 operators deep"),
        (&format!("SELECT {}1{}", "(".repeat(500), ")".repeat(500)), "nested too deeply"),
    ] {
        assert_holds(over(&SHOP, &[sql]).err().unwrap_or_else(|| panic!("{sql} ran")), cause);
    }
    assert_eq!(explained(&over(&SHOP, &[&sum(990)]).unwrap()), ["990 <- p1"]);
}

#[test]
fn order_dependent_values_do_not_depend_on_what_else_is_in_the_database() {
    let float = |row: usize| ["1.0e16", "1.0", "-1.0e16", "0.1", "-0.0", "0.0", "3.7e-3"][row * 5 % 7];
    let table: String = (0..20_000).map(|row| format!("{row},{},{}\n", row % 3, float(row))).collect();
    let queries = [
        "SELECT a.g, sum(a.x), avg(b.x), stddev(a.x), approx_median(a.x), sum(DISTINCT b.x) FROM t a JOIN t b ON a.id = 19999 - b.id WHERE b.id % 5 = 0 GROUP BY 1",
        "SELECT array_agg(id ORDER BY g), first_value(id ORDER BY g) FROM t WHERE id % 1000 = 0",
        "SELECT id, row_number() OVER (ORDER BY g), last_value(id) OVER (ORDER BY g), sum(x) OVER (ORDER BY g ROWS 2 PRECEDING) FROM t WHERE id % 500 = 0",
    ];
    let first = over(&[("t", &format!("id,g,x\n{table}"))], &queries).unwrap();
    let folder = tempfile::tempdir().unwrap();
    por_client::files::write_database(folder.path(), &first.evidence.witness).unwrap();
    let bytes = |witness: &Witness| por_protocol::audit::canonical::to_bytes(&witness.evidence.results).unwrap();
    assert!(first.kept[0].rows < 10_000);
    assert_eq!(bytes(&derive(folder.path(), &queries).unwrap()), bytes(&first));
}

#[test]
fn extensions_keep_their_meaning() {
    for (sql, expected) in [
        ("SELECT id FROM buys QUALIFY rank() OVER (PARTITION BY person ORDER BY amount DESC) = 2", "10"),
        ("SELECT b.id FROM people p ASOF JOIN buys b MATCH_CONDITION (p.id * 3 >= b.amount) WHERE p.id = 2", "10"),
        ("SELECT * FROM (SELECT 1 AS a, 2 AS b UNION ALL BY NAME SELECT 3 AS b, 4 AS a) s WHERE a = 4", "4|3"),
        ("SELECT * EXCEPT (name, state) FROM people WHERE id = 1", "1"),
        ("SELECT person, count(*) FROM buys WHERE person = 1 GROUP BY ALL", "1|2"),
        ("SELECT named_struct('a', id)['a'], [1, 2][2], array_has([1, 2], id) FROM people WHERE id = 1", "1|2|true"),
        ("SELECT median(amount), approx_distinct(amount), first_value(id ORDER BY amount) FROM buys", "7.0|5|13"),
        (
            "SELECT levenshtein(name, 'anne'), ends_with(name, 'n'), nvl(state, '') FROM people WHERE id = 1",
            "1|true|CA",
        ),
        (
            "SELECT to_char(day, '%Y/%m'), day + INTERVAL 3 DAY = DATE '2030-02-03' FROM visits WHERE id = 1",
            "2030/01|true",
        ),
        ("SELECT TRY_CAST(name AS int), TRY_CAST('7' AS int) FROM people WHERE id = 1", "NULL|7"),
    ] {
        let witness = over(&SHOP, &[sql]).unwrap_or_else(|error| panic!("{sql}: {error}"));
        assert_eq!(rows_of(witness.evidence.results.relations()[0].rows()), [format!("1|{expected}")], "{sql}");
    }
}
