//! The OpenAPI document: what the routes declare, and what they all share.

use axum::http::StatusCode;
use por_protocol::api::{Hold, Page};
use utoipa::OpenApi as _;
use utoipa::openapi::path::Parameter;
use utoipa::openapi::schema::{KnownFormat, SchemaFormat, SchemaType, Type};
use utoipa::openapi::security::{HttpAuthScheme, HttpBuilder, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, Ref, RefOr, Response, ResponseBuilder, Schema};

#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "Proof-of-Retention",
        description = "Share query results, and prove later that both sides still keep the evidence."
    ),
    // Generated clients of the first release have a type for `Page<Hold>`.
    components(schemas(por_protocol::Error, super::reply::ProblemBody, Page<Hold>))
)]
struct Shared;

pub fn document() -> OpenApi {
    let mut document = Shared::openapi();
    document.merge(por_protocol::api::documents::Schemas::openapi());
    document.merge(super::routes::router().into_openapi());
    let token = HttpBuilder::new()
        .scheme(HttpAuthScheme::Bearer)
        .bearer_format("JWT")
        .description(Some("A `por-token`; see the schema `Token`."));
    document.components.get_or_insert_default().add_security_scheme("token", SecurityScheme::Http(token.build()));
    document.security = Some(vec![SecurityRequirement::new("token", Vec::<String>::new())]);
    for path in document.paths.paths.values_mut() {
        for operation in [&mut path.get, &mut path.post, &mut path.put].into_iter().flatten() {
            let problem = ResponseBuilder::new().description("An RFC 9457 problem");
            let problem = problem
                .content("application/problem+json", Content::new(Some(Ref::from_schema_name("ProblemResponse"))));
            operation.responses.responses.insert("default".to_owned(), problem.build().into());
            for (status, response) in &mut operation.responses.responses {
                describe(status, response);
            }
            operation.tags = None;
            operation.parameters.iter_mut().flatten().for_each(bound_integer);
        }
    }
    document
}

/// OpenAPI demands a description, and the operation's own has said what there is to say.
fn describe(status: &str, response: &mut RefOr<Response>) {
    if let (RefOr::T(response), Ok(status)) = (response, status.parse::<StatusCode>()) {
        status.canonical_reason().unwrap_or("Done").clone_into(&mut response.description);
    }
}

/// The generator calls an unsigned integer `int64`, or gives it no bound at all.
fn bound_integer(parameter: &mut RefOr<Parameter>) {
    if let RefOr::T(Parameter { schema: Some(RefOr::T(Schema::Object(number))), .. }) = parameter
        && number.schema_type == SchemaType::Type(Type::Integer)
        && number.minimum.is_some()
        && number.maximum.is_none()
    {
        let is_short = number.format.take() == Some(SchemaFormat::KnownFormat(KnownFormat::Int32));
        number.maximum = Some(utoipa::Number::UInt(if is_short { u32::MAX as usize } else { usize::MAX }));
    }
}
