//! Between the engine's types and the interface's.

use datafusion_common::ScalarValue;
use por_engine::{
    Catalog, Changes, ColumnFlow, ColumnName, Compared, Comparison, ConstructKind, Facts, Handling, Listed, Piece,
    Relation, Scan, Span, SqlError, Unresolved,
};

use crate::bindings::exports::por::guest::{diagnosis, engine as wit};
use crate::ipc;

/// In the metadata of a parameter that may only be the key of `hmac`.
const SECRET_MARK: &str = "por:secret";

pub fn catalog(catalog: wit::Catalog) -> Result<Catalog, SqlError> {
    let mut relations = Vec::new();
    for (index, relation) in catalog.relations.into_iter().enumerate() {
        let schema = ipc::decode(relation.schema)?.schema();
        relations.push(Relation::new(index, relation.name, relation.rows, &schema));
    }
    let row = ipc::decode(catalog.parameters)?;
    let parameters = row.schema_ref().fields().iter().zip(row.columns());
    let parameters =
        parameters.map(|(field, column)| Ok((field.name().clone(), ScalarValue::try_from_array(column, 0)?)));
    let secrets = row.schema_ref().fields().iter().filter(|field| field.metadata().contains_key(SECRET_MARK));
    let secrets = secrets.map(|field| field.name().clone()).collect();
    Ok(Catalog { relations, parameters: parameters.collect::<Result<_, SqlError>>()?, secrets })
}

impl From<SqlError> for wit::SqlError {
    fn from(error: SqlError) -> Self {
        Self { query: error.query as u32, message: error.message, help: error.help, span: error.span.map(Into::into) }
    }
}

impl From<Span> for wit::Span {
    fn from(Span { start, end }: Span) -> Self {
        Self { line: start.0, column: start.1, end_line: end.0, end_column: end.1 }
    }
}

impl From<Scan> for wit::Scan {
    fn from(scan: Scan) -> Self {
        let filter = scan.filter.into_iter().map(|piece| match piece {
            Piece::Sql(text) => wit::Piece::Sql(text),
            Piece::Column(name) => wit::Piece::Column(name),
        });
        let partners = scan.partners.into_iter().map(|partner| wit::Partner {
            column: partner.column,
            scan: partner.scan as u32,
            their_column: partner.their_column,
        });
        Self { relation: scan.relation, filter: filter.collect(), partners: partners.collect() }
    }
}

impl From<Facts> for wit::Facts {
    fn from(facts: Facts) -> Self {
        let constructs = facts.constructs.into_iter().map(|construct| wit::Construct {
            kind: match construct.kind {
                ConstructKind::Statement => wit::ConstructKind::Statement,
                ConstructKind::Function => wit::ConstructKind::Function,
                ConstructKind::Operator => wit::ConstructKind::Operator,
                ConstructKind::Hazard => wit::ConstructKind::Hazard,
            },
            name: construct.name,
            volatility: construct.volatility.map(str::to_owned),
            spelling: construct.spelling,
            span: construct.span.map(Into::into),
        });
        let outputs = facts.outputs.into_iter().map(|(name, origins)| {
            let origins = origins.into_iter().map(|origin| wit::Origin {
                relation: origin.relation,
                column: origin.column,
                aggregated: origin.aggregated,
            });
            wit::Output { name, origins: origins.collect() }
        });
        Self {
            constructs: constructs.collect(),
            reads: facts.reads.into_iter().map(|(relation, columns)| wit::Reading { relation, columns }).collect(),
            outputs: outputs.collect(),
        }
    }
}

impl From<Unresolved> for diagnosis::UnresolvedName {
    fn from(name: Unresolved) -> Self {
        match name {
            Unresolved::Relation(name) => Self::Relation(name),
            Unresolved::Parameter(name) => Self::Parameter(name),
        }
    }
}

impl From<ColumnName> for diagnosis::ColumnName {
    fn from(ColumnName { relation, column }: ColumnName) -> Self {
        Self { relation, column }
    }
}

impl From<Comparison> for diagnosis::Comparison {
    fn from(comparison: Comparison) -> Self {
        Self {
            subject: comparison.subject.into(),
            how: match comparison.how {
                Compared::Equality => diagnosis::Compared::Equality,
                Compared::Order => diagnosis::Compared::Order,
                Compared::Pattern => diagnosis::Compared::Pattern,
            },
            literals: comparison.literals,
            parameters: comparison.parameters,
            columns: comparison.columns.into_iter().map(Into::into).collect(),
            has_other_operand: comparison.has_other_operand,
        }
    }
}

impl From<Changes> for diagnosis::Differences {
    fn from(Changes { meanings, types }: Changes) -> Self {
        let types = types.into_iter().map(|(column, before, now)| diagnosis::Retyped { column, before, now });
        Self { meanings, types: types.collect() }
    }
}

impl From<Listed> for diagnosis::Signature {
    fn from(own: Listed) -> Self {
        Self { topic: own.topic.to_owned(), text: own.signature, is_extension: own.is_extension }
    }
}

impl From<ColumnFlow> for diagnosis::ColumnFlow {
    fn from(ColumnFlow { source, handling, output }: ColumnFlow) -> Self {
        let handling = match handling {
            Handling::Copied => diagnosis::Handling::Copied,
            Handling::Derived => diagnosis::Handling::Derived,
            Handling::Aggregated => diagnosis::Handling::Aggregated,
            Handling::Tested => diagnosis::Handling::Tested,
        };
        Self { source: source.into(), handling, output }
    }
}
