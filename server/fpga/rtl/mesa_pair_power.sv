// The two-digit exponentiation pipeline: ME units in a row, each with one segment of the exponent
// and a table of the base's powers.
//
// The units move together, in rounds of equal steps. Each runs its segment from one bank of its
// table, and fills the other bank of the next. Between two rounds every X moves on by one unit,
// with its position in the program, and the banks change places. The first unit's segment is the
// shortest, since it begins by preprocessing and building the table.
//
// A round is just long enough for the longest kind of pass in the row. So a short pass that shares
// the row with a full one ends early, and the remaining units hand it on as it is.
module mesa_pair_power #(
    parameter int Width  = 2048,
    parameter int Stages = 8
) (
    input logic clk_i,
    input logic rst_i,

    input logic [                       Width-1:0] exponents_i,      // as mesa_windows takes them
    input logic [   mesa_pkg::WindowCountBits-1:0] short_windows_i,  // 1 to Width / 8
    input logic [                     Width/2-1:0] scaled_i,         // (P + 1) / 2^17
    input logic [2*mesa_pkg::half_bits(Width)-1:0] entry_i,          // turns c into the pair for c R

    input  logic [2*Width-1:0] ciphertext_i,
    input  logic               short_i,
    input  logic               valid_i,
    output logic               taken_o,

    output logic [2*mesa_pkg::half_bits(Width)-1:0] power_o,  // in plain form
    output logic                                    short_o,
    output logic                                    valid_o,
    input  logic                                    ready_i,

    // What the first unit is at work on.
    output logic preprocessing_o,
    output logic busy_o
);
  localparam int WordBits = mesa_pkg::SerialBits;
  localparam int Bits = mesa_pkg::half_bits(Width);
  localparam int Words = mesa_pkg::serial_words(Bits);
  localparam int LongWords = mesa_pkg::serial_words(2 * Width);
  localparam int StepCycles = Words + mesa_pkg::StepOverhead;
  localparam int Windows = Width / 8;

  // The first unit enters a ciphertext with one long product by a constant, which takes the time of
  // a few steps. It needs 15 more to build the table, and 20 to pass it on.
  localparam int EnterSteps = (LongWords + mesa_pkg::StepOverhead + StepCycles - 1) / StepCycles;
  localparam int SetupSteps = EnterSteps + 15;
  localparam int FewestSteps = SetupSteps + 20;

  // A pass takes five steps a window, and these. Its top window has no squarings.
  localparam int OtherSteps = SetupSteps - 4 + 1;

  localparam int IndexBits = $clog2(Words);
  localparam int LongIndexBits = $clog2(LongWords + 1);
  localparam int CycleBits = $clog2(StepCycles);
  localparam int StepBits = $clog2(FewestSteps);
  localparam int WorkBits = $clog2(5 * Windows + OtherSteps + (FewestSteps + 1) * Stages);
  localparam int AddressBits = 1 + 4 + IndexBits;  // {bank, slot, word}

  typedef enum logic [1:0] {
    Between,
    Stepping,
    Storing  // the last product, in X
  } state_e;
  state_e state_q;

  logic [CycleBits-1:0] cycle_q;
  logic [Stages-1:0] occupied_q, occupied_d, is_short, wiping;
  logic bank_q, stepping, feeding, step_ends, last_step_q, moves;

  assign stepping = state_q == Stepping;
  assign feeding = stepping && cycle_q < CycleBits'(Words);
  assign step_ends = cycle_q == CycleBits'(StepCycles - 1);

  assign valid_o = state_q == Between && occupied_q[Stages-1];
  assign moves = state_q == Between && wiping == '0 && (ready_i || !valid_o);
  assign occupied_d = Stages'({occupied_q, valid_i});

  always_ff @(posedge clk_i) begin
    if (rst_i) begin
      state_q <= Between;
      occupied_q <= '0;
      bank_q <= 1'b0;
    end else if (moves) begin
      occupied_q <= occupied_d;
      if (occupied_d != '0) begin
        state_q <= Stepping;
        bank_q  <= !bank_q;
      end
    end else if (stepping) begin
      if (step_ends && last_step_q) state_q <= Storing;
    end else begin
      state_q <= Between;
    end
    cycle_q <= stepping && !step_ends ? cycle_q + 1'b1 : '0;
  end

  // A round ends once its steps, in all units together, make up a pass. That needs no division.
  logic [StepBits-1:0] step_q;  // stops at FewestSteps - 1
  logic [WorkBits-1:0] work_q, pass_steps_q, windows;
  logic long_enough;
  assign windows = (occupied_q & ~is_short) == '0 ? WorkBits'(short_windows_i) : WorkBits'(Windows);
  assign long_enough = step_q == StepBits'(FewestSteps - 1);

  always_ff @(posedge clk_i) begin
    if (!stepping) begin
      step_q <= '0;
      work_q <= WorkBits'(Stages);
    end else if (step_ends) begin
      step_q <= step_q + StepBits'(!long_enough);
      work_q <= work_q + WorkBits'(Stages);
    end
    pass_steps_q <= (windows << 2) + windows + WorkBits'(OtherSteps);
    last_step_q  <= long_enough && work_q >= pass_steps_q;
  end

  logic entering, setting_up;
  assign entering = stepping && step_q < StepBits'(EnterSteps);
  assign setting_up = step_q < StepBits'(SetupSteps);

  assign preprocessing_o = occupied_q[0] && entering;
  assign taken_o = occupied_q[0] && step_ends && step_q == StepBits'(EnterSteps - 1);
  assign busy_o = occupied_q[0] && stepping;

  // Words come a cycle after their index, as they do from a table.
  logic [(WordBits<<LongIndexBits)-1:0] ciphertext;
  logic [WordBits-1:0] ciphertext_word_q;
  logic [LongIndexBits-1:0] long_index_q;
  logic [IndexBits-1:0] index, index_q;
  logic long_feeding, copying_q;
  assign ciphertext = (WordBits << LongIndexBits)'(ciphertext_i);
  assign long_feeding = long_index_q != LongIndexBits'(LongWords);
  assign index = cycle_q[IndexBits-1:0];

  always_ff @(posedge clk_i) begin
    long_index_q <= stepping ? long_index_q + LongIndexBits'(long_feeding) : '0;
    ciphertext_word_q <= ciphertext[long_index_q*WordBits+:WordBits];
    index_q <= index;
    copying_q <= feeding;
  end

  for (genvar i = 0; i < Stages; i++) begin : g_stage
    logic [mesa_pkg::PositionBits-1:0] first_position, position;
    logic in_windows, window_square, leave, idle, step, square, write, unused_outputs;
    logic [3:0] window_slot, slot, slot_q;
    logic [AddressBits-1:0] write_address;
    logic [2*WordBits-1:0] word, written, entry, operand;
    logic [2*Bits-1:0] first_x, x;

    assign in_windows = i != 0 || !setting_up;
    assign unused_outputs = ^{word, slot_q, position};
    always_ff @(posedge clk_i) slot_q <= slot;

    if (i == 0) begin : g_first
      logic [mesa_pkg::WindowCountBits-1:0] count;
      assign count = short_i ? short_windows_i : mesa_pkg::WindowCountBits'(Windows);
      assign first_position = mesa_pkg::first_position(short_i, count);
      assign first_x = entry_i;

      // The table takes each power in the step that starts from it. So c c has to be a square, and
      // the top window cannot ask for c^16.
      assign write = copying_q && !entering && step_q <= StepBits'(SetupSteps);
      assign write_address = {bank_q, 4'(step_q - StepBits'(EnterSteps)), index_q};
      assign written = word;
    end else begin : g_later
      assign {first_position, first_x} = {g_stage[i-1].position, g_stage[i-1].x};
      assign {write, write_address} = {copying_q, !bank_q, g_stage[i-1].slot_q, index_q};
      assign written = g_stage[i-1].entry;
    end

    assign step = i == 0 && entering ? long_feeding : feeding && !idle;
    assign square = in_windows ? window_square : step_q == StepBits'(EnterSteps);
    assign slot = in_windows ? window_slot : '0;
    assign operand = i == 0 && entering ? (2 * WordBits)'(ciphertext_word_q)
        : leave ? (2 * WordBits)'(index_q == '0) : entry;

    mesa_windows #(
        .Windows(Windows)
    ) u_windows (
        .clk_i,
        .rst_i,
        .exponents_i,
        .load_i    (moves),
        .position_i(first_position),
        .advance_i (step_ends && in_windows),
        .position_o(position),
        .short_o   (is_short[i]),
        .square_o  (window_square),
        .leave_o   (leave),
        .idle_o    (idle),
        .slot_o    (window_slot)
    );

    mesa_table #(
        .AddressBits(AddressBits),
        .Bits       (2 * WordBits)
    ) u_table (
        .clk_i,
        .rst_i,
        .wiping_o       (wiping[i]),
        .write_i        (write),
        .write_address_i(write_address),
        .data_i         (written),
        .read_address_i ({bank_q, slot, index}),
        .data_o         (entry)
    );

    mesa_pair_me #(
        .Bits(Bits)
    ) u_me (
        .clk_i,
        .rst_i,
        .scaled_i,
        .load_i   (moves),
        .x_i      (first_x),
        .x_o      (x),
        .step_i   (occupied_q[i] && step),
        .square_i (square),
        .index_i  (index),
        .operand_i(operand),
        .word_o   (word)
    );
  end

  assign power_o = g_stage[Stages-1].x;
  assign short_o = is_short[Stages-1];

endmodule
