//! The worlds of `wit/`, as Rust.

pub mod constraint {
    wit_bindgen::generate!({
        path: "../../../wit",
        world: "constraint",
        pub_export_macro: true,
        export_macro_name: "export_constraint_world",
        default_bindings_module: "por_plugin::bindings::constraint",
    });
}

pub mod verifier {
    wit_bindgen::generate!({
        path: "../../../wit",
        world: "verifier",
        pub_export_macro: true,
        export_macro_name: "export_verifier_world",
        default_bindings_module: "por_plugin::bindings::verifier",
    });
}
