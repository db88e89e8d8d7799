//! What DataFusion computes in its own way: its functions, which are extensions, and what the first release answered
//! by accident, which only a contract that was signed then may still use.

use arrow::compute::cast;
use arrow::datatypes::{DataType, TimeUnit};
use datafusion_common::tree_node::TreeNode;
use datafusion_common::{DFSchema, Result};
use datafusion_expr::expr::AggregateFunction;
use datafusion_expr::simplify::SimplifyContext;
use datafusion_expr::{Expr, ExprSchemable, Operator, binary_expr};
use datafusion_optimizer::simplify_expressions::ExprSimplifier;

use super::aggregates::Manner;
use super::binder::Binder;
use super::calls::no_signature;
use super::typed::{Typed, rewritten};
use crate::catalog::narrow;
use crate::error::SqlError;
use crate::signatures::is_extension;
use crate::sql::functions;
use crate::values::coerce;
use crate::values::data::kernel::Kernel;
use crate::values::data::number::USUAL_RESULT;
use crate::values::data::program::{by_datafusion, placeholder, placeholders};
use crate::values::data::ty::{OPEN_NUMBER, Ty};
use crate::values::kernels::moment;

/// Arguments in types that DataFusion knows, and what stands for each in its expression.
struct Operands {
    values: Vec<Typed>,
    inside: Vec<Expr>,
    schema: DFSchema,
}

impl Binder<'_> {
    pub fn foreign_call(&mut self, name: &str, args: Vec<Typed>) -> Result<Typed> {
        let refusal = no_signature(name, &args);
        let Some(function) = functions().scalar.get(name) else { return Err(refusal.into()) };
        if !is_extension(function.name()) {
            return self.by_accident(refusal, args, |args| Ok(function.call(args)));
        }
        let operands = Operands::of(args)?;
        let shell = coerce(function.call(operands.inside.clone()), &operands.schema)?;
        if !name.starts_with("arrow_") && operands.crosses_text(&shell)? {
            self.found.accidents.push(SqlError::new(
                format!("`{name}` takes an argument of another type"),
                "CAST it, to text or from text",
            ));
        }
        operands.run(function.name(), shell)
    }

    pub fn foreign_operator(&mut self, sign: &str, args: Vec<Typed>) -> Result<Typed> {
        use Operator::{
            Divide, ILikeMatch, LikeMatch, Minus, Modulo, Multiply, Plus, RegexIMatch, RegexMatch, StringConcat,
        };
        let refusal = no_signature(sign, &args);
        let op = match sign {
            "like" => Some(LikeMatch),
            "ilike" => Some(ILikeMatch),
            _ => [Plus, Minus, Multiply, Divide, Modulo, StringConcat, RegexMatch, RegexIMatch]
                .into_iter()
                .find(|own| own.to_string() == sign),
        };
        match op.filter(|_| args.len() == 2) {
            Some(op) => self.by_accident(refusal, args, |mut args| Ok(binary_expr(args.remove(0), op, args.remove(0)))),
            None => Err(refusal.into()),
        }
    }

    /// With `is_ordered_set`, the value stands in WITHIN GROUP.
    pub fn foreign_aggregate(
        &mut self,
        name: &str,
        mut args: Vec<Typed>,
        manner: Manner,
        is_ordered_set: bool,
    ) -> Result<Typed> {
        let refusal = no_signature(name, &args);
        let function =
            functions().aggregate.get(name).filter(|own| is_extension(own.name()) || name == "percentile_cont");
        let Some(function) = function.filter(|own| !is_ordered_set || own.supports_within_group_clause()) else {
            return Err(refusal.into());
        };
        args.splice(..0, manner.order.iter().filter(|_| is_ordered_set).map(|own| own.value.clone()));
        let operands = Operands::of(args)?;
        let call = AggregateFunction::new_udf(function.clone(), operands.inside.clone(), false, None, Vec::new(), None);
        let output = coerce(Expr::AggregateFunction(call), &operands.schema)?.get_type(&operands.schema)?;
        let value = self.gather(function.clone(), operands.values, Ty::Other(output.clone()), &manner)?;
        Ok(Typed::of_foreign(value.expr, &output))
    }

    /// Gives `refusal` if DataFusion has no answer either.
    pub fn by_accident(
        &mut self,
        refusal: SqlError,
        args: Vec<Typed>,
        build: impl FnOnce(Vec<Expr>) -> Result<Expr>,
    ) -> Result<Typed> {
        let value =
            Operands::of(args).and_then(|own| own.run("accident", coerce(build(own.inside.clone())?, &own.schema)?));
        self.found.accidents.push(refusal.clone());
        value.map_err(|_| refusal.into())
    }
}

impl Operands {
    fn of(args: Vec<Typed>) -> Result<Self> {
        let plain = |own: Typed| match own.plain()? {
            (expr, OPEN_NUMBER) => Ok(Typed::new(rewritten(expr, USUAL_RESULT), Ty::Other(USUAL_RESULT))),
            (expr, physical) => Ok(Typed::new(expr, Ty::Other(physical))),
        };
        let values = args.into_iter().map(plain).collect::<Result<Vec<_>>>()?;
        let inside = values
            .iter()
            .zip(0..)
            .map(|(own, at)| if own.expr.as_literal().is_some() { own.expr.clone() } else { placeholder(at) });
        Ok(Self { inside: inside.collect(), schema: placeholders(values.iter().map(|own| own.ty.physical()))?, values })
    }

    /// Whether DataFusion has cast a column to text or from it, unasked.
    fn crosses_text(&self, shell: &Expr) -> Result<bool> {
        let is_text = |own: &DataType| {
            own.is_string() || matches!(own, DataType::Binary | DataType::BinaryView | DataType::LargeBinary)
        };
        shell.exists(|part| match part {
            Expr::Cast(own) if own.expr.any_column_refs() => {
                let from = own.expr.get_type(&self.schema)?;
                Ok(!from.is_null() && is_text(&from) != is_text(own.field.data_type()))
            }
            _ => Ok(false),
        })
    }

    fn run(&self, name: &str, shell: Expr) -> Result<Typed> {
        let context = SimplifyContext::builder().with_schema(self.schema.clone().into()).build();
        let shell = ExprSimplifier::new(context).simplify(shell)?;
        let (run, output) = (by_datafusion(&shell, &self.schema)?, narrow(&shell.get_type(&self.schema)?));
        let to = output.clone();
        let kernel = Kernel::new(name, format!("{shell:?}"), output.clone(), move |args, rows| {
            Ok(cast(&run(args, rows)?, &to)?)
        });
        Ok(Typed::of_foreign(kernel.call(self.values.iter().map(|own| own.expr.clone()).collect()), &output))
    }
}

impl Typed {
    pub fn of_foreign(expr: Expr, physical: &DataType) -> Self {
        if moment::is_wide(physical) {
            let usual = moment::in_unit(physical, TimeUnit::Microsecond);
            return Self::new(rewritten(expr, usual.clone()), Ty::of(&usual));
        }
        let own = Self::of_physical(expr, physical);
        Self { shown: own.shown.filter(|own| matches!(own, DataType::Duration(_))), ..own }
    }
}
