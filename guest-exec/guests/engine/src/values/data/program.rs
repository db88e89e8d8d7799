//! Fuses a bound expression into one function. DataFusion's optimiser then neither rewrites it nor takes cubic time
//! over it, and a part that CASE, AND or OR does not reach is not computed.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt32Array, new_empty_array, new_null_array,
};
use arrow::compute::{and_kleene, interleave, or_kleene, take};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion_common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion_common::{Column, DFSchema, Result};
use datafusion_expr::execution_props::ExecutionProps;
use datafusion_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion_expr::{BinaryExpr, Expr, ExprSchemable, Operator, lit};
use datafusion_physical_expr::create_physical_expr;

use super::kernel::{COALESCE, Kernel, Run, spread};
use crate::values::kernels::function::apply_to_all;

enum Node {
    Argument(usize),
    Constant(ArrayRef),
    Call(Run, Vec<Node>),
    /// The conditions with their results, and the result for the other rows.
    Case(Vec<(Node, Node)>, Box<Node>, DataType),
    Coalesce(Vec<Node>, DataType),
    /// With the value of its left side that settles it: true for OR.
    Logic(bool, Box<[Node; 2]>),
}

struct Compiler<'a> {
    schema: &'a DFSchema,
    arguments: HashMap<Expr, usize>,
    /// Equal only for equal programs.
    name: String,
}

/// Which rows of the arguments to compute for.
#[derive(Clone, Copy)]
struct Rows<'a> {
    arguments: &'a [ArrayRef],
    chosen: Option<&'a UInt32Array>,
    count: usize,
}

/// Comparisons and the connectives between them stay as they are, since joins are found among them.
pub(crate) fn fuse(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let holds = |wanted: fn(&Kernel) -> bool| expr.exists(|part| Ok(Kernel::of(part).is_some_and(wanted)));
    let is_whole = match &expr {
        Expr::BinaryExpr(binary) if binary.op.is_logic_operator() => holds(|own| !own.is_total)?,
        Expr::Case(_) => holds(|_| true)?,
        other => Kernel::of(other).is_some(),
    };
    if !is_whole {
        return Ok(expr.map_children(|child| fuse(child, schema).map(Transformed::yes))?.data);
    }
    let mut compiler = Compiler { schema, arguments: HashMap::new(), name: String::new() };
    let (program, output) = compiler.compile(expr)?;
    let mut arguments: Vec<_> = compiler.arguments.into_iter().collect();
    arguments.sort_by_key(|(_, at)| *at);
    let mut arguments: Vec<_> = arguments.into_iter().map(|(argument, _)| argument).collect();
    arguments.extend(arguments.is_empty().then(|| lit(true)));
    Ok(apply_to_all(&compiler.name, arguments, output, move |arguments| {
        let count = arguments[0].len();
        spread(&program.run(Rows { arguments, chosen: None, count })?, count)
    }))
}

/// Has DataFusion compute an expression over columns that [`placeholder`] names.
pub(crate) fn by_datafusion(expr: &Expr, schema: &DFSchema) -> Result<Run> {
    let physical = create_physical_expr(expr, schema, &ExecutionProps::new(), &PhysicalPlanningContext::default())?;
    let schema = Arc::clone(schema.inner());
    Ok(Arc::new(move |arrays, rows| {
        let arrays = arrays.iter().map(|own| spread(own, rows)).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows)).with_match_field_names(false);
        physical.evaluate(&RecordBatch::try_new_with_options(Arc::clone(&schema), arrays, &options)?)?.into_array(rows)
    }))
}

pub(crate) fn placeholder(at: usize) -> Expr {
    Expr::Column(Column::new_unqualified(format!("argument {}", at + 1)))
}

pub(crate) fn placeholders(types: impl IntoIterator<Item = DataType>) -> Result<DFSchema> {
    let fields = types.into_iter().zip(1..).map(|(own, number)| Field::new(format!("argument {number}"), own, true));
    DFSchema::try_from(Schema::new(fields.collect::<Vec<_>>()))
}

impl Compiler<'_> {
    fn compile(&mut self, expr: Expr) -> Result<(Node, DataType)> {
        self.name.push('(');
        let compiled = self.node(expr);
        self.name.push(')');
        compiled
    }

    fn node(&mut self, expr: Expr) -> Result<(Node, DataType)> {
        let kernel = Kernel::of(&expr).map(|own| (format!("{own:?}"), Arc::clone(&own.run), own.output.clone()));
        Ok(match (expr, kernel) {
            (Expr::ScalarFunction(call), Some((name, run, output))) => {
                self.name += &name;
                let is_lazy = call.name() == COALESCE;
                let args = call.args.into_iter().map(|arg| Ok(self.compile(arg)?.0)).collect::<Result<_>>()?;
                (if is_lazy { Node::Coalesce(args, output.clone()) } else { Node::Call(run, args) }, output)
            }
            (Expr::Literal(value, _), _) => {
                _ = write!(self.name, "{value:?} {:?}", value.to_array()?.to_data());
                (Node::Constant(value.to_array()?), value.data_type())
            }
            (Expr::BinaryExpr(BinaryExpr { left, op, right }), _) if op.is_logic_operator() => {
                _ = write!(self.name, "{op}");
                let sides = [self.compile(*left)?.0, self.compile(*right)?.0];
                (Node::Logic(op == Operator::Or, Box::new(sides)), DataType::Boolean)
            }
            (Expr::Case(case), _) if case.expr.is_none() => {
                self.name += "CASE";
                let (mut branches, mut output) = (Vec::new(), DataType::Null);
                for (condition, result) in case.when_then_expr {
                    let (condition, (result, own)) = (self.compile(*condition)?.0, self.compile(*result)?);
                    branches.push((condition, result));
                    output = own;
                }
                let otherwise = case.else_expr.map(|own| self.compile(*own)).transpose()?;
                let otherwise = otherwise.map_or_else(|| Node::Constant(new_null_array(&output, 1)), |(own, _)| own);
                (Node::Case(branches, Box::new(otherwise), output.clone()), output)
            }
            (column @ Expr::Column(_), _) => {
                let (output, next) = (column.get_type(self.schema)?, self.arguments.len());
                let at = *self.arguments.entry(column).or_insert(next);
                _ = write!(self.name, "${at}");
                (Node::Argument(at), output)
            }
            (other, _) => self.by_datafusion(other)?,
        })
    }

    /// Such as a comparison, whose operands already have one type.
    fn by_datafusion(&mut self, expr: Expr) -> Result<(Node, DataType)> {
        let (mut nodes, mut types, mut keeps_literals) = (Vec::new(), Vec::new(), false);
        expr.apply_children(|child| {
            keeps_literals |= child.as_literal().is_none();
            Ok(TreeNodeRecursion::Continue)
        })?;
        let shell = expr.map_children(|child| {
            if keeps_literals && child.as_literal().is_some() {
                _ = write!(self.name, "{:?}", child.as_literal().map(|own| own.to_array()).transpose()?);
                return Ok(Transformed::no(child));
            }
            let (node, own) = self.compile(child)?;
            nodes.push(node);
            types.push(own);
            Ok(Transformed::yes(placeholder(nodes.len() - 1)))
        })?;
        let (shell, schema) = (shell.data, placeholders(types)?);
        _ = write!(self.name, "{shell}");
        Ok((Node::Call(by_datafusion(&shell, &schema)?, nodes), shell.get_type(&schema)?))
    }
}

impl Node {
    /// One row, if it is the same for all.
    fn run(&self, rows: Rows<'_>) -> Result<ArrayRef> {
        match self {
            Self::Argument(at) => match rows.chosen {
                Some(chosen) => Ok(take(&rows.arguments[*at], chosen, None)?),
                None => Ok(Arc::clone(&rows.arguments[*at])),
            },
            Self::Constant(value) => Ok(value.slice(0, rows.count.min(1))),
            Self::Call(run, args) => {
                let args = args.iter().map(|arg| arg.run(rows)).collect::<Result<Vec<_>>>()?;
                run(&args, args.iter().map(|own| own.len()).max().unwrap_or(rows.count.min(1)))
            }
            Self::Case(branches, otherwise, output) => {
                let mut merger = Merger::new(rows);
                for (condition, result) in branches {
                    let holds = merger.compute(condition, &merger.left)?;
                    let taken = merger.take(|at| holds.is_valid(at) && holds.as_boolean().value(at));
                    merger.fill(&taken, merger.compute(result, &taken)?);
                }
                let rest = merger.take(|_| true);
                merger.fill(&rest, merger.compute(otherwise, &rest)?);
                merger.finish(output)
            }
            Self::Coalesce(choices, output) => {
                let mut merger = Merger::new(rows);
                for choice in choices {
                    let (asked, values) = (merger.left.clone(), merger.compute(choice, &merger.left)?);
                    let nulls = values.logical_nulls();
                    merger.take(|at| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(at)));
                    merger.fill(&asked, values);
                }
                merger.finish(output)
            }
            Self::Logic(settles, sides) => {
                let (left, mut merger) = (spread(&sides[0].run(rows)?, rows.count)?, Merger::new(rows));
                merger.fill(&merger.left.clone(), Arc::clone(&left));
                let open = merger.take(|at| left.is_null(at) || left.as_boolean().value(at) != *settles);
                merger.fill(&open, merger.compute(&sides[1], &open)?);
                let right = merger.finish(&DataType::Boolean)?;
                Ok(Arc::new(if *settles { or_kleene } else { and_kleene }(left.as_boolean(), right.as_boolean())?))
            }
        }
    }
}

/// Puts one array together from pieces that are computed for some of the rows each.
struct Merger<'a> {
    rows: Rows<'a>,
    /// The positions that have not been taken.
    left: Vec<u32>,
    pieces: Vec<ArrayRef>,
    picks: Vec<(usize, usize)>,
}

impl<'a> Merger<'a> {
    fn new(rows: Rows<'a>) -> Self {
        Self { rows, left: (0..rows.count as u32).collect(), pieces: Vec::new(), picks: vec![(0, 0); rows.count] }
    }

    fn compute(&self, node: &Node, positions: &[u32]) -> Result<ArrayRef> {
        if positions.is_empty() {
            return Ok(new_empty_array(&DataType::Null));
        }
        let chosen = positions.iter().map(|&at| self.rows.chosen.map_or(at, |own| own.value(at as usize)));
        let chosen = (positions.len() < self.rows.count).then(|| UInt32Array::from_iter_values(chosen));
        let rows = Rows { chosen: chosen.as_ref().or(self.rows.chosen), count: positions.len(), ..self.rows };
        spread(&node.run(rows)?, positions.len())
    }

    /// `is_taken` gets a place among those that are left.
    fn take(&mut self, is_taken: impl Fn(usize) -> bool) -> Vec<u32> {
        let mut places = 0..;
        self.left.extract_if(.., |_| places.next().is_some_and(&is_taken)).collect()
    }

    fn fill(&mut self, positions: &[u32], values: ArrayRef) {
        positions.iter().zip(0..).for_each(|(&position, row)| self.picks[position as usize] = (self.pieces.len(), row));
        self.pieces.extend((!positions.is_empty()).then_some(values));
    }

    fn finish(self, output: &DataType) -> Result<ArrayRef> {
        match self.pieces.as_slice() {
            [] => Ok(new_empty_array(output)),
            [only] => Ok(Arc::clone(only)),
            _ if output.is_null() => Ok(new_null_array(output, self.picks.len())),
            several => Ok(interleave(&several.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &self.picks)?),
        }
    }
}
