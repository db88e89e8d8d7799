//! A plugin's `settings` from the contract, which arrive as JSON.

pub(crate) fn parse_settings<T: serde::de::DeserializeOwned>(settings: &str) -> Result<T, String> {
    serde_json::from_str(settings).map_err(|error| format!("the settings are not valid: {error}"))
}
