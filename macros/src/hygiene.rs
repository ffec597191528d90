//! Keeps our code and the user's apart, also where a `macro_rules!` has put theirs together.

use proc_macro2::{Span, TokenStream, TokenTree};
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Expr, Ident, Token, Type};

/// A variable that only our code can see. The underscores keep it from being taken for a constant.
pub fn local(name: &str) -> Ident {
    Ident::new(&format!("__{name}"), Span::mixed_site())
}

/// The `self` that `tokens` use. Each macro's is a variable of its own.
pub fn receiver(tokens: TokenStream) -> Option<Token![self]> {
    tokens.into_iter().find_map(|tree| match tree {
        TokenTree::Ident(word) if word == "self" => Some(Token![self](word.span())),
        TokenTree::Group(group) => receiver(group.stream()),
        _ => None,
    })
}

/// Puts each `$expression` with an operator in parentheses. The compiler forgets its unseen
/// brackets once it has passed through an attribute, and would read `$sum * 2` as `a + b * 2`.
pub struct WholeExpressions;

impl VisitMut for WholeExpressions {
    fn visit_expr_mut(&mut self, outer: &mut Expr) {
        visit_mut::visit_expr_mut(self, outer);
        if let Expr::Group(syn::ExprGroup { expr, .. }) = outer
            && let Expr::Binary(_)
            | Expr::Cast(_)
            | Expr::Closure(_)
            | Expr::Range(_)
            | Expr::Reference(_)
            | Expr::Unary(_) = **expr
        {
            let (attrs, paren_token, expr) = (Vec::new(), Default::default(), expr.clone());
            *outer = Expr::Paren(syn::ExprParen { attrs, paren_token, expr });
        }
    }
}

/// Takes each `$type` out of its unseen brackets, so that its form can be told.
pub struct BareTypes;

impl VisitMut for BareTypes {
    // In a body, `$type::new()` needs them.
    fn visit_block_mut(&mut self, _: &mut Block) {}

    fn visit_type_mut(&mut self, outer: &mut Type) {
        visit_mut::visit_type_mut(self, outer);
        if let Type::Group(group) = outer
            && !matches!(*group.elem, Type::TraitObject(_) | Type::ImplTrait(_))
        {
            *outer = (*group.elem).clone();
        }
    }
}
