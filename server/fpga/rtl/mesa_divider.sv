// A restoring divider: one trial subtraction for each bit of the quotient, which must fit.
module mesa_divider #(
    parameter int DivisorBits  = 1024,
    parameter int QuotientBits = 1041
) (
    input logic clk_i,
    input logic rst_i,

    input  logic [             DivisorBits-1:0] divisor_i,
    input  logic [DivisorBits+QuotientBits-1:0] dividend_i,
    input  logic                                valid_i,
    output logic                                ready_o,

    output logic [QuotientBits-1:0] quotient_o,
    output logic                    leaves_one_o,  // the remainder is 1; a cycle behind valid_o
    output logic                    valid_o,
    input  logic                    ready_i,

    output logic busy_o
);
  localparam int StepBits = $clog2(QuotientBits);

  // The dividend's low bits leave the top of quotient_o as the quotient's bits enter its bottom.
  logic [DivisorBits-1:0] remainder_q, doubled, difference;
  logic [StepBits-1:0] step_q;
  logic overflow, no_borrow, fits, subtracted;

  assign {overflow, doubled} = {remainder_q, quotient_o[QuotientBits-1]};
  assign fits = overflow || no_borrow;
  assign ready_o = !busy_o && !valid_o;

  logic restart_q;

  mesa_adder #(
      .Width   (DivisorBits),
      .Subtract(1'b1)
  ) u_trial (
      .clk_i,
      .rst_i,
      .run_i (busy_o && !restart_q),
      .a_i   (doubled),
      .b_i   (divisor_i),
      .sum_o ({no_borrow, difference}),
      .done_o(subtracted)
  );

  always_ff @(posedge clk_i) begin
    if (rst_i) begin
      {remainder_q, quotient_o} <= '0;
      step_q <= '0;
      busy_o <= 1'b0;
      valid_o <= 1'b0;
    end else if (valid_i && ready_o) begin
      {remainder_q, quotient_o} <= dividend_i;
      step_q <= '0;
      busy_o <= 1'b1;
    end else if (subtracted) begin
      remainder_q <= fits ? difference : doubled;
      quotient_o <= {quotient_o[QuotientBits-2:0], fits};
      step_q <= step_q + 1'b1;
      busy_o <= step_q != StepBits'(QuotientBits - 1);
      valid_o <= step_q == StepBits'(QuotientBits - 1);
    end else if (ready_i) begin
      valid_o <= 1'b0;
    end
    restart_q <= subtracted;
    leaves_one_o <= remainder_q == DivisorBits'(1);
  end

endmodule
