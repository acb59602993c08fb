//! Tokens. Only the hash of a secret is kept.

use super::{Database, PATIENCE, Result, corrupt, rows::json};
use crate::token::Token;

impl Database {
    /// False if the name is taken.
    pub async fn add_token(&self, hash: &str, token: &Token) -> Result<bool> {
        let insert =
            sqlx::query("INSERT INTO tokens VALUES ($1, $2, $3) ON CONFLICT (name) DO NOTHING");
        self.change_tokens(insert.bind(&token.name).bind(hash).bind(json(token))).await
    }

    /// False if there is no such token.
    pub async fn remove_token(&self, name: &str) -> Result<bool> {
        self.change_tokens(sqlx::query("DELETE FROM tokens WHERE name = $1").bind(name)).await
    }

    async fn change_tokens(
        &self,
        change: sqlx::query::Query<'_, sqlx::Any, sqlx::any::AnyArguments>,
    ) -> Result<bool> {
        let work = async {
            let mut transaction = self.begin().await?;
            sqlx::query("UPDATE owner SET tokens_version = tokens_version + 1")
                .execute(&mut *transaction)
                .await?;
            let changed = change.execute(&mut *transaction).await?.rows_affected() > 0;
            transaction.commit().await?;
            Ok(changed)
        };
        self.attempt(PATIENCE, work).await
    }

    /// Each with its hash, in order of name.
    pub async fn tokens(&self) -> Result<Vec<(String, Token)>> {
        let query = sqlx::query_as::<_, (String, String, String)>(
            "SELECT name, hash, body FROM tokens ORDER BY name",
        );
        let rows =
            self.attempt(PATIENCE, async { Ok(query.fetch_all(&self.pool()).await?) }).await?;
        let read = |(name, hash, body): (String, String, String)| {
            Ok((
                hash,
                serde_json::from_str(&body)
                    .map_err(|cause| corrupt("tokens", "", &name, cause.into()))?,
            ))
        };
        rows.into_iter().map(read).collect()
    }
}
